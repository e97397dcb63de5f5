"""Line icons from `resources/icons`, in the theme's colours."""

from PySide6.QtCore import QRect, QSize, Qt
from PySide6.QtGui import QIcon, QPainter, QPixmap, QPixmapCache
from PySide6.QtSvg import QSvgRenderer

from app.gui.toolkit.theme import ICONS, Colour, theme

_DRAWN_PX = 96  # enough for the largest use on a high-DPI screen


def icon(name: str, colour: Colour = "muted") -> QIcon:
    shade = theme.colour(colour).name()
    pixmap, key = QPixmap(), f"icon {name} {shade}"
    if not QPixmapCache.find(key, pixmap):
        drawing = (ICONS / f"{name}.svg").read_text(encoding="utf-8").replace("currentColor", shade)
        pixmap = QPixmap(QSize(_DRAWN_PX, _DRAWN_PX))
        pixmap.fill(Qt.GlobalColor.transparent)
        with QPainter(pixmap) as painter:
            QSvgRenderer(drawing.encode()).render(painter, QRect(0, 0, _DRAWN_PX, _DRAWN_PX))
        QPixmapCache.insert(key, pixmap)
    return QIcon(pixmap)
