import pytest
from matplotlib.figure import Figure

from equipoise.plots import _style


@pytest.fixture
def drawn(monkeypatch):
    """The figures by file name. They are built but not rendered, which is most of the cost."""
    figures, pending = {}, []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: pending.append(figure))
    monkeypatch.setattr(
        _style, "write_picture", lambda path, _: figures.update({path.stem: pending.pop()})
    )
    return figures
