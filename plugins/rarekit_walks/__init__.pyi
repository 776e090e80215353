from ._probability import count_walks as count_walks, self_avoiding_walk as self_avoiding_walk
from ._uniform import UniformSelfAvoidingWalk as UniformSelfAvoidingWalk
