from ._tardos import tardos as tardos
from ._watermark import watermark as watermark
