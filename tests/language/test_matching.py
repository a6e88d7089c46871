import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import Matcher, letter_lexicon, tokenise, tokenise_all


def matcher(words):
    return Matcher(Lexicon.of({word: ["x"] for word in words.split()}))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("“Don’t,” she said—twice-over.", "don't she said twice over"),
        ("<s> ¿Que\u0301 an\u0303o? [noise] </s>", "qué año"),
        ("$3.50 & 10%, ... ok", "$3.50 & 10% ok"),
        ("नमस्ते, दुनिया।", "नमस्ते दुनिया"),
        ("ﬁne Straße", "fine straße"),
    ],
)
def test_tokenise(text, words):
    assert tokenise(text) == tuple(words.split())


@pytest.mark.parametrize(
    ("lexicon", "text", "words"),
    [
        ("GO DON'T", "Go, don’t zap!", "GO DON'T ZAP"),
        ("go", "GO ZAP", "go zap"),
        ("mr. 'em em dogs' dogs", "“Mr. ’em, em dogs', dogs.”", "mr. 'em em dogs' dogs"),
        ("x-ray x ray gun", "(X-ray) ray-gun", "x-ray ray gun"),
        ("Polish polish", "Polish polish POLISH", "Polish polish polish"),
        ("an\u0303o STRASSE si sí", "AÑO Straße Sí", "an\u0303o STRASSE sí"),
        ("[NOISE] NOISE A", "<s> a [noise], <cough> </s>", "A [NOISE]"),
        ("A(B) C++ C", "c++, c", "C++ C"),
    ],
)
def test_transcripts_are_spelt_as_the_lexicon_is(lexicon, text, words):
    assert matcher(lexicon).words(text) == tuple(words.split())


@given(st.text())
def test_a_letter_lexicon_matches_the_text_that_it_came_from(text):
    lexicon = letter_lexicon(tokenise(text))
    assert set(Matcher(lexicon).words(text)) >= set(lexicon)


def test_letters_as_units():
    assert letter_lexicon(["An\u0303o", "l'a", "42", "b52"]) == Lexicon.of({"An\u0303o": ["a ñ o"], "l'a": ["l ' a"]})


@pytest.mark.parametrize(
    "text",
    [
        "we [door slams loudly] go",
        "we [noise][laugh] go",
        "we[noise] go",
        "we[noise]go",
        "we[noise]- go",
        "we {LG} go {NS}.",
        "we <background noise> go",
        "we <<fs>ev> go",
        "we [a (b <c>) d] go",
        "<i>we</i> go",
        "we (laughs) go",
        "we(COUGHING) go",
        "we ((clears throat)) go (0.5) (.) (( ))",
        "we (door opens) go (rires)",
        "we 【音乐】（笑） go",
        "we *sighs* ++UH++ &=laughs go",
        "we(2) go",
        "we [go",
        "*we* (go)",
        "<we> [/] go",
    ],
)
def test_an_annotation_is_never_a_word(text):
    assert tokenise(text) == ("we", "go")
    assert matcher("WE GO DOOR NOISE LAUGHS A I").words(text) == ("WE", "GO")


def test_the_reading_of_round_brackets_is_told(caplog):
    words = tokenise("He (my brother) left (laughs) (be)cause ((maybe so)) (I had to cough)")
    assert " ".join(words) == "he my brother left because maybe so i had to cough"
    notes, speech = caplog.messages
    assert "annotations" in notes and notes.endswith(": (laughs)")
    assert speech.endswith(": (my brother) ((maybe so)) (I had to cough)")


@pytest.mark.parametrize(
    "broken", ["for[get]-", "-[for]get", "for(get)-", "<cutoff-forget>", "forg-", "for-", "well-kno-"]
)
def test_a_broken_word_is_one_token_that_the_lexicon_lacks(broken):
    for text in (f"we {broken} go", f"“We {broken}, go”"):
        assert tokenise(text) == matcher("we go for get forget well").words(text) == ("we", broken, "go")
    assert matcher(f"we {broken}").words(f"We {broken.upper()},") == ("we", broken)
    assert not letter_lexicon([broken])


@pytest.mark.parametrize(
    ("lexicon", "text", "words"),
    [
        ("the we go", "th-th-the w-we-- go - go—", "th- th- the w- we go go"),
        ("l' d' qu' elle qu'elle orly aéroport", "L’aéroport d'Orly, qu'elle", "l' aéroport d' orly qu'elle"),
        ("qu' l' aujourd'hui arc-en-ciel", "qu'aujourd'hui l'arc-en-ciel l'if", "qu' aujourd'hui l' arc-en-ciel l' if"),
        ("dell' anno john 's dit -il", "dell'anno John's dit-il", "dell' anno john 's dit -il"),
        ("ankara da ka", "Ankara'da ka'a", "ankara da ka'a"),
        ("iyi ışık ılık ilik", "İyi Işık ILIK İLİK Irmak", "iyi ışık ılık ilik ırmak"),
        ("İYİ IŞIK", "iyi ışık bir", "İYİ IŞIK BİR"),
        ("it is istanbul", "IT Is İstanbul", "it is istanbul"),
        ("καλημέρα οδός école a à", "ΚΑΛΗΜΕΡΑ ΟΔΌΣ Ecole ecole A", "καλημέρα οδός école ecole a"),
        ("masse maße", "Maße MASSE", "maße masse"),
        ("كتب еще", "كَتَبَ ещё", "كتب еще"),
        ("今天 天 天天 天气 气 很 好", "今天天气很好。", "今天 天气 很 好"),
        ("研究 研究生 生命 命 用 年", "研究生命，用iPhone打电话2024年", "研究 生命 用 iphone打电话2024 年"),
        ("私 は 学生 です", "私は学生です。", "私 は 学生 です"),
        ("ฉัน กิน น้ำ น ก", "ฉันกินน้ำ", "ฉัน กิน น้ำ"),
        ("kahén:ta kahén ta note this", "kahén:ta note:this ta:wa", "kahén:ta note this ta:wa"),
        (">ab {ab} [NOISE] we", ">ab {ab} we[noise]", ">ab {ab} we [NOISE]"),
        ("go", "3½ 1/2 $3.50 2nd", "3 1⁄2 1/2 $3.50 2nd"),
    ],
)
def test_words_are_matched_as_their_language_writes_them(lexicon, text, words):
    assert matcher(lexicon).words(text) == tuple(words.split())


def test_an_english_word_is_not_cut_into_worse_parts():
    english = Lexicon.of({"'s": ["EH S"], "cat": ["K AE T"], "o'": ["OW"], "note": ["N OW T"]})
    assert Matcher(english).words("cat's o'clock note:this") == ("cat's", "o'clock", "note", "this")
    alike = Lexicon.of({"s": ["EH S"], "st": ["S T R IY T"], "need": ["N IY D"], "café": ["K AE F EY"]})
    assert Matcher(alike).words("need's need’st café's need-s") == ("need's", "need'st", "café's", "need", "s")
    assert Matcher(Lexicon.of({"'s": ["S"], "cat": ["K AE T"]})).words("cat's") == ("cat", "'s")


def test_with_no_lexicon_the_corpus_shows_the_casing_and_unicode_the_cuts():
    assert tokenise_all(["Işık", "İyi ışık"]) == [("ışık",), ("iyi", "ışık")]
    assert tokenise("I like İzmir") == ("i", "like", "izmir")
    assert tokenise("今天 天气") == ("今天", "天气")
    assert tokenise("今天天气很好。") == tuple("今天天气很好")


def test_marks_that_are_sounds_stay_in_a_word_of_letters():
    (words,) = tokenise_all(["kahén:ta owén: ka'a kaa ’ya’ya ‘ka ta’"], letters=True)
    assert words == ("kahén:ta", "owén:", "ka'a", "kaa", "'ya'ya", "ka", "ta")
    assert [" ".join(letter_lexicon(words)[word][0].phones) for word in words[1:4]] == ["o w é n :", "k a ' a", "k a a"]
    assert tokenise_all(["said: 'go on'"], letters=True) == [("said", "go", "on")]
