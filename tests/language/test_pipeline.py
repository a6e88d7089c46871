import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.errors import InputError
from asrfeat.language.cmudict import lookup
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import LowerCase, Matcher, letter_lexicon, tokenise, tokenise_all
from asrfeat.language.pronouncer import Pronouncer, with_tokens
from asrfeat.language.texts import read_texts
from asrfeat.language.tokens import RARE, USUAL, Token

ENGLISH = Matcher(lookup(tokenise("we go it is now the a us who million i no so at five dollars because")))


def tokens(text):
    return ENGLISH.tokens([text])[0]


def lexicon(words):
    return Lexicon.of({word: [" ".join(word.upper())] for word in words.split()})


@pytest.mark.parametrize(
    "text",
    [
        "0:00\nwe go\n0:01\nit is",
        "12:58\nwe go\n13:02\nit is",
        "00:01 we go\n00:05 it is",
        "[00:01.20] we go (1:02:03) it is #00:01:02-3#",
        "[00:00.000 --> 00:02.000]  we go\n[00:02.000 --> 00:04.000]  it is",
        "1\n00:00:00,000 --> 00:00:01,485\n<i>we go</i>\n\n2\n00:00:01,485 --> 00:00:03,090\n{\\an8}- it is",
        "WEBVTT - a title\nKind: captions\n\nfirst\n00:00.000 --> 00:01.000 align:start\nwe go\n"
        "\n00:01.000 --> 00:02.000\nit is",
        "0:00:00.000,0:00:01.500\nwe go\n\n0:00:01.500,0:00:03.000\nit is",
        "we go 00:01:02 it is",
        "\x1b[32mwe go\x1b[0m it is",
        "we&nbsp;go &quot;it&#x20;is&amp;quot;",
        "we &lt;cough&gt; go it is",
        "@Begin\n*CHI:\twe &=laughs go +... \x15100_900\x15\n%mor:\tpro|we v|go\n*MOT:\t+< it@s:eng 0det is .\n@End",
        "we &*INV:yeah go <it is> [=! shouts] +/.",
        "[laughter-we] go_1 {F it, } [is/us]",
        "[ we, + go ] it is",
    ],
)
def test_markup_is_no_word(text):
    assert tokenise(text) == ENGLISH.words(text) == ("we", "go", "it", "is")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("&-um &+fr &~gaga xxx", "um fr- gaga xxx"),
        ("no [x 3] ice+cream", "no no no ice cream"),
        ("so ba:nana", "so banana"),
        ("[laughter-fun[ny]-] [laughter/applause]", "fun[ny]-"),
        ("R&D &copy; 0th", "r&d 0th"),
        ("10:30", "10:30"),
        ("so XIV:_0", "so xiv 0"),
        ("10:30\n11:45", "10:30 11:45"),
        ("10:30 is late", "10:30 is late"),
        ("Note: it is late", "note it is late"),
        ("He said: go\nShe said: no", "he said go she said no"),
        ("we (young adults) go (he nods) (phone ringing)", "we young adults go"),
    ],
)
def test_what_was_said_stays(text, words):
    assert ENGLISH.words(text) == tuple(words.split())


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ("Ann: we go\nBob: it is", "Ann", "Bob"),
        ("Ann: we go. Bob: it is", "Ann", "Bob"),
        ("SPEAKER_00: we\ngo\nspeaker 2:\nit is", "SPEAKER_00", "speaker 2"),
        ("Dr. Ann Lee (00:03): we go\nQ [00:00:09]: it is", "Dr. Ann Lee", "Q"),
        ("Ann Lee  0:03\nwe go\n\nSpeaker 2  12:09\nit is", "Ann Lee", "Speaker 2"),
        ("00:00:01 Ann: we go\n00:00:04 >> BOB: it is", "Ann", "BOB"),
        ("**Ann:** we go\n- Émile : it is", "Ann", "Émile"),
        ("<v Ann>we go</v>\n[SPEAKER_01] it is", "Ann", "SPEAKER_01"),
        ("张三：we go\n李四：it is", "张三", "李四"),
    ],
)
def test_a_label_is_no_word_and_says_who_speaks(text, first, second):
    said = [(token.word, token.speaker.text) for token in tokens(text) if token.expected]
    assert said == [("we", first), ("go", first), ("it", second), ("is", second)]


def test_labels_show_themselves_across_the_texts_of_a_corpus():
    assert tokenise_all(["Ann: we go", "Bob: it is"]) == [("we", "go"), ("it", "is")]
    assert tokenise_all(["Né: ka:ta", "Né: wa"], letters=True) == [("né:", "ka:ta"), ("né:", "wa")]


def test_the_audio_is_asked_only_where_the_text_cannot_tell():
    found = tokens("Note: we (music) go (inaudible) [music] (so it is)")
    assert [(token.word, token.aside and token.aside.spoken) for token in found] == [
        *[("note", True), ("we", None), ("music", False), ("go", None)],
        *[("so", True), ("it", True), ("is", True)],
    ]


@pytest.mark.parametrize(
    ("text", "written", "said"),
    [
        ("at 10:00.", "10:00", "ten o'clock"),
        ("at 15:30,", "15:30", "half past three"),
        ("at 7:50", "7:50", "ten to eight"),
        ("at 9:15a.m.", "9:15a.m", "nine fifteen a. m."),
        ("at 9:00-10:30", "9:00-10:30", "nine to ten thirty"),
        ("it is $5 million", "million", "million dollars"),
        ("it is € 2.5 bn", "bn", "billion euros"),
        ("it is £5-10 million", "£5-10", "five to ten"),
        ("it is US$3.5b", "US$3.5b", "three point five billion dollars"),
        ("it is $5–$10", "$5–$10", "five to ten dollars"),
        ("it is -5.", "-5", "minus five"),
        ("it is “−3.5°C”", "−3.5°C", "minus three point five degrees celsius"),
        ("it is 5 - 10%", "5-10%", "five to ten percent"),
        ("in 1990–95", "1990–95", "nineteen ninety to ninety five"),
        ("it is 1 000 000.", "1,000,000", "one million"),
        ("it is 12 500", "12", "twelve thousand"),
        ("it is 6'2\" now", "6'2", "six foot two"),
        ("it is $1.50", "$1.50", "a dollar fifty"),
        ("we won 3-0", "3-0", "three nil"),
        ("at 9 am", "am", "a. m."),
        ("a 3x4 room", "3x4", "three by four"),
        ("call 555-0134", "555-0134", "five five five oh one three four"),
        ("on 2020-01-15", "2020-01-15", "january fifteenth twenty twenty"),
        ("on 3 May", "3", "the third of"),
        ("on Sept. 21st", "21st", "the twenty first"),
        ("see example.com.", "example.com", "example dot com"),
        ("see <a>https://www.bbc.co.uk/news</a>", "https://www.bbc.co.uk/news", "b. b. c. dot co dot u. k. slash news"),
        ("mail ann_lee@mit.edu,", "ann_lee@mit.edu", "ann underscore lee at m. i. t. dot e. d. u."),
        ("an MP3", "MP3", "m. p. three"),
        ("at AT&T", "AT&T", "a. t. and t."),
        ("Chapter XIV.", "XIV", "fourteen"),
        ("CHAPTER XL", "XL", "forty"),
        ("see part iii", "iii", "three"),
        ("so Henry VIII's wife", "VIII's", "the eighth's"),
        ("so Elizabeth I is", "I", "the first"),
        ("the WHO", "WHO", "w. h. o."),
        ("two GPUs", "GPUs", "g. p. u.'s"),
        ("a PhD", "PhD", "p. h. d."),
        ("so Prof. Lee", "Prof.", "professor"),
        ("so Gen. Lee", "Gen.", "general"),
        ("we vs it", "vs", "versus"),
        ("it is No. 5", "No", "number"),
        ("it is 5 km", "km", "kilometers"),
        ("so, e.g., it", "e.g", "for example"),
    ],
)
def test_a_token_keeps_its_written_form_and_has_its_readings(text, written, said):
    (token,) = [token for token in tokens(text) if token.written.removesuffix(".") == written.removesuffix(".")]
    assert said in dict(token.readings)
    assert Pronouncer(Lexicon({})).reading(said)


@pytest.mark.parametrize("text", ["WHO IS IT", "so I go", "we mix it in the sun.", "No. It is a million."])
def test_ordinary_words_have_no_other_reading(text):
    assert not any(token.readings for token in tokens(text))


def test_a_rare_reading_has_a_low_prior():
    assert dict(tokens("a CD")[1].readings) == {"cd": USUAL, "c. d.": USUAL} | dict.fromkeys(
        ["four hundred", "four zero zero", "four hundredth", "the four hundredth"], RARE
    )
    priors = Pronouncer(lookup(["us"])).as_written(Token("us", "us"))
    assert [(" ".join(variant.phones), prior) for variant, prior in priors] == [("AH S", 1), ("Y UW EH S", RARE)]
    assert dict(tokens("for my part I go")[3].readings)["the first"] == RARE
    assert dict(tokens("the US")[1].readings)["u. s."] == USUAL


@pytest.mark.parametrize(
    ("words", "text", "said"),
    [
        ("deux trois quatre vingt et un chats", "21", "vingt et un"),
        ("deux trois quatre vingt dix pour cent", "90%", "quatre vingt dix pour cent"),
        ("deux trois à", "2-3", "deux à trois"),
        ("deux trois quatorze louis", "XIV", "quatorze"),
        ("zwei drei hundert komma fünf straße", "200", "zwei hundert"),
        ("zwei drei hundert komma fünf straße", "3,5", "drei komma fünf"),
        ("zwei drei dritte straße", "3.", "dritte"),
        ("два две три кошки", "2", "две"),
        ("二 十 三 五 猫", "23", "二 十 三"),
    ],
)
def test_numerals_are_read_in_the_lexicons_language(words, text, said):
    given = lexicon(words)
    (token,) = Matcher(given).tokens([text])[0]
    variants = with_tokens(given, [token])[token.word]
    assert tuple(said.replace(" ", "").upper()) in [variant.phones for variant in variants]


def test_what_has_no_reading_is_cut_into_the_lexicons_words():
    assert Matcher(lexicon("5 10 kala com")).words("5-10 kala.com") == ("5", "10", "kala", "com")


def test_a_language_may_be_named_and_letters_spell_its_numerals():
    assert not LowerCase(["kala 3"]).tokens()[0][1].readings
    (found,) = LowerCase(["kala 3"], language="fi-FI").tokens()
    assert with_tokens(letter_lexicon(["kala"]), found, "letters")["3"][0].phones == tuple("kolme")
    with pytest.raises(InputError, match="language 'zz'"):
        Matcher(lexicon("a"), "zz")


def test_a_lexicons_silence_words_are_no_words():
    known = Lexicon(lexicon("go pause").entries, ["SIL", "<Pause>", "PAUSE"])
    assert Matcher(known.subset(["go", "pause"])).words("SIL go, sil. <pause> PAUSE pause") == ("go", "pause")


def sentences(tmp_path, text, words=None):
    (tmp_path / "text.txt").write_text(text)
    found = read_texts([tmp_path / "text.txt"], words and lexicon(words))
    return " ".join(found.words[number] for number in found.tokens).replace("<s> ", "").split(" </s>")[:-1]


def test_the_text_of_a_language_model_passes_the_same_steps(tmp_path):
    text = (
        "1\n00:00:01,000 --> 00:00:02,000\nAnn: The door [door slams loudly] is shut.\n"
        "Ann: we (clears throat) go\n<s> we go </s>\nI&#39;m &-um $5 million\n"
    )
    words = "the door is shut we go slams loudly throat i'm um five million dollars"
    expected = ["the door is shut", " we go", " we go", " i'm um five million dollars"]
    assert sentences(tmp_path, text, words) == expected
    assert sentences(tmp_path, "We [door slams] go [noise] <unk> 3\nb c\n") == ["We go [noise] <unk> 3", " b c"]


@given(st.lists(st.sampled_from([*"([{<>}])*&@+-:.$%#_/'0159 \nIXVa", "-->", "&#39;", "com", "Ann: ", "\x15"])))
def test_any_text_is_read(parts):
    found = tokens("".join(parts))
    assert all(token.word.split() == [token.word] and token.written for token in found)
