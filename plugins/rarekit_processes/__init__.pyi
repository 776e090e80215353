from ._diffusions import brownian as brownian, two_well as two_well
from ._escapes import double_well as double_well, extinction as extinction
from ._linear import at_the_end as at_the_end, inertia as inertia
from ._queue import queue as queue
from ._tandem import tandem as tandem
