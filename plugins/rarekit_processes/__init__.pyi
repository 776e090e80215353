from ._diffusions import brownian as brownian
from ._diffusions import two_well as two_well
from ._escapes import double_well as double_well
from ._escapes import extinction as extinction
from ._linear import at_the_end as at_the_end
from ._linear import inertia as inertia
from ._queue import queue as queue
from ._tandem import tandem as tandem
