"""Banners above the page, and the toast below it."""

from collections.abc import Callable, Mapping
from functools import partial

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QFrame, QLabel, QWidget

from app.gui.toolkit.widgets import button, column, label, row

Actions = Mapping[str, Callable[[], object]]
MOST_SHOWN = 3
_URGENCY = ("alarm", "simulated", "accent", "danger", "warning", "good")


class Banner(QFrame):
    def __init__(self, text: str, tone: str, actions: Actions) -> None:
        super().__init__()
        self.tone = tone
        for name, value in {"role": "banner", "tinted": True, "tone": tone}.items():
            self.setProperty(name, value)
        self.text = label(text, wrap=True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        layout = row((self.text, 1), *(button(verb, act) for verb, act in actions.items()))
        layout.setContentsMargins(14, 6, 6, 6)
        self.setLayout(layout)


class Banners(QWidget):
    """The most urgent few are shown; the others wait their turn, and none is dropped."""

    def __init__(self) -> None:
        super().__init__()
        self.banners: dict[str, Banner] = {}
        self._stack = column(gap=6)
        self._more = label("", "caption")
        self.setLayout(column(self._stack, self._more, gap=4))
        self.hide()

    def post(
        self,
        text: str,
        tone: str,
        *,
        key: str = "",
        actions: Actions | None = None,
        dismiss: str = "Dismiss",
        dismissed: Callable[[], object] | None = None,
    ) -> None:
        """Show a banner, or reword the one with this key. `dismiss` names its last button."""
        key = key or text
        if key in self.banners and self.banners[key].tone == tone:
            self.banners[key].text.setText(text)
            return
        self.withdraw(key)
        closing = {dismiss: partial(self._dismiss, key, dismissed)} if dismiss else {}
        self.banners[key] = Banner(text, tone, {**(actions or {}), **closing})
        self._arrange()

    def withdraw(self, key: str) -> None:
        if banner := self.banners.pop(key, None):
            banner.hide()
            banner.deleteLater()
            self._arrange()

    def texts(self) -> list[str]:
        return [banner.text.text() for banner in self.banners.values()]

    def _dismiss(self, key: str, dismissed: Callable[[], object] | None) -> None:
        self.withdraw(key)
        if dismissed:
            dismissed()

    def _arrange(self) -> None:
        ordered = sorted(self.banners.values(), key=lambda banner: _URGENCY.index(banner.tone))
        for place, banner in enumerate(ordered):
            self._stack.removeWidget(banner)
            self._stack.insertWidget(place, banner)
            banner.setVisible(place < MOST_SHOWN)
        self._more.setText(f"and {len(ordered) - MOST_SHOWN} more")
        self._more.setVisible(len(ordered) > MOST_SHOWN)
        self.setVisible(bool(ordered))


class Toast(QLabel):
    """Floats over the page, so that nothing moves under the pointer."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, textFormat=Qt.TextFormat.PlainText)
        self._over = parent
        self.setProperty("role", "toast")
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self.hide)
        self.hide()

    def say(self, text: str) -> None:
        self.setText(text)
        self.setWordWrap(len(text) > 90)
        self.adjustSize()
        over = self._over
        self.move((over.width() - self.width()) // 2, over.height() - self.height() - 64)
        self.show()
        self.raise_()
        self._timer.start(3000 + 40 * len(text))
