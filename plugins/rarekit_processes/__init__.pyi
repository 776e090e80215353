from ._diffusions import brownian as brownian
from ._diffusions import two_well as two_well
from ._queue import queue as queue
