// Plays the words of the page, and lists the utterances that match a search. Users' text is only ever set as text.
const { recordings, utterances } = JSON.parse(document.getElementById("data").textContent);
const LISTED_AT_ONCE = 50;
const player = document.getElementById("player");
const notice = document.getElementById("notice");
const search = document.getElementById("search");
const list = document.getElementById("utterances");
const more = document.getElementById("more");
let stopAt = 0;
let listed = LISTED_AT_ONCE;

function stopInTime() {
  if (player.currentTime >= stopAt) player.pause();
  else if (!player.paused) setTimeout(stopInTime, 4);
}

function play(recording, start, end) {
  function seekAndPlay() {
    stopAt = end;
    player.onseeked = () => player.play().then(stopInTime, () => {}); // a later click may interrupt it
    player.currentTime = start;
  }

  player.pause();
  notice.textContent = "";
  player.onloadedmetadata = seekAndPlay;
  if (player.getAttribute("src") !== recordings[recording] || player.error) player.src = recordings[recording];
  else if (player.readyState) seekAndPlay();
}

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function playable(text, className, recording, start, end) {
  const button = element("button", text, className);
  Object.assign(button.dataset, { recording, start, end });
  return button;
}

function comparable(text) {
  return text.normalize("NFC").toLowerCase();
}

// The numbers of the words that are part of a match. The last word of the query may be unfinished.
function matches(words, query) {
  const found = new Set();
  const labels = words.map(([label]) => comparable(label));
  labels.forEach((_, first) => {
    const fits = (part, n) => (n + 1 < query.length ? labels[first + n] === part : labels[first + n]?.startsWith(part));
    if (query.length && query.every(fits)) query.forEach((_, n) => found.add(first + n));
  });
  return found;
}

function entry({ name, facts, recording, words }, found) {
  const heading = element("h3", "");
  if (words.length) heading.append(playable("▶", "", recording, words[0][1], words.at(-1)[2]), " ");
  heading.append(name, " ", element("span", facts, "quiet"));
  const line = element("div", "", "words");
  words.forEach(([label, start, end, poor], n) => {
    line.append(playable(label, found.has(n) ? "found" : poor ? "deletion" : "", recording, start, end));
  });
  const section = element("section", "");
  section.append(heading, line);
  return section;
}

function show() {
  const text = comparable(search.value.trim());
  const query = text.split(/\s+/).filter(Boolean);
  const matching = utterances
    .map((utterance) => [utterance, matches(utterance.words, query)])
    .filter(([utterance, found]) => found.size || comparable(utterance.name).includes(text));
  list.replaceChildren(...matching.slice(0, listed).map((pair) => entry(...pair)));
  more.hidden = matching.length <= listed;
  document.getElementById("count").textContent = `${matching.length} of ${utterances.length} utterances`;
}

document.addEventListener("click", (event) => {
  const data = event.target.closest("[data-start]")?.dataset;
  if (data) play(Number(data.recording), Number(data.start), Number(data.end));
});
player.addEventListener("error", () => {
  notice.textContent = `${player.src} cannot be played. It has moved, or browsers do not read its format.`;
});
search.addEventListener("input", () => {
  listed = LISTED_AT_ONCE;
  show();
});
more.addEventListener("click", () => {
  listed += 4 * LISTED_AT_ONCE;
  show();
});
show();
