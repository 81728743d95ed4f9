"""The edge between the user's LP and the one that methods solve: itself or, if tall, its dual.

Everything outside (results, checkpoints, warm starts, verification) is in the user's terms, and
nothing inside knows which of the two it has.
"""

from dlp.driver.views.opening import open_view
from dlp.driver.views.view import Answer, Claim, Judgement, View

__all__ = ["Answer", "Claim", "Judgement", "View", "open_view"]
