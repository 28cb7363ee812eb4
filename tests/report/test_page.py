import base64
from html.parser import HTMLParser

from dielast.report import Page, literal, new_figure

AWKWARD = '<script>alert("a & b")</script> 力'


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def test_text_stays_text_and_pictures_are_inside(tmp_path):
    page = Page(AWKWARD)
    page.heading(AWKWARD)
    page.text(AWKWARD)
    page.table([AWKWARD, "value"], [[AWKWARD, 1 / 3], ["none", None]], caption=AWKWARD)
    page.figure(new_figure()[0], AWKWARD)
    page.write(tmp_path / "new" / "report.html")

    parsed = Parsed(tmp_path / "new" / "report.html")
    tags = dict(parsed.tags)
    assert "script" not in tags
    assert parsed.texts.count(AWKWARD) == 8
    assert {"0.3333", "–"} <= set(parsed.texts)
    assert tags["img"]["alt"] == AWKWARD
    assert base64.b64decode(tags["img"]["src"].removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_a_users_label_is_drawn_as_typed(recwarn):
    figure, grid = new_figure(1, 2)
    assert grid.shape == (1, 2)
    grid[0, 0].plot([0, 1], label=literal(r"_力 $\nonsense{$.csv"))
    legend = grid[0, 0].legend()
    Page("").figure(figure, "")
    assert len(legend.get_texts()) == 1
    assert not recwarn.list
