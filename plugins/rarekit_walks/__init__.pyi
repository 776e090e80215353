from ._probability import count_walks as count_walks
from ._probability import self_avoiding_walk as self_avoiding_walk
from ._uniform import UniformSelfAvoidingWalk as UniformSelfAvoidingWalk
