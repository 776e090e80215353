from ._adjustable import linear as linear, shifted_four_branch as shifted_four_branch
from ._blind import BLIND as BLIND
from ._cases import CASES as CASES
from ._hidden import HIDDEN as HIDDEN
from ._large import LARGE as LARGE
from ._many import MANY as MANY
