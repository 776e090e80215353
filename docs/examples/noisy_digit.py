"""
How often does noise fool a trained network?
============================================

A neural network reads a handwritten digit rightly. The camera adds a little noise to each pixel.
Testing on a million noisy copies would show no mistake. So how rare is one, and what would it
look like?
"""

# %%
# We train a small network on the 8 × 8 digits that come with scikit-learn, and hold one back.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.neural_network import MLPClassifier

import rarekit as rk

pixels, labels = load_digits(return_X_y=True)
pixels = pixels / 16
HELD_BACK = 13
image, label = pixels[HELD_BACK], labels[HELD_BACK]
network = MLPClassifier((64,), learning_rate_init=0.01, max_iter=500, random_state=0)
network.fit(np.delete(pixels, HELD_BACK, 0), np.delete(labels, HELD_BACK))


# %%
# The score should say how near a mistake is, and not only whether there is one. This is the lead
# of the best wrong class over the right one.
def wrong_lead(images):
    hidden = np.maximum(images @ network.coefs_[0] + network.intercepts_[0], 0)
    logits = hidden @ network.coefs_[1] + network.intercepts_[1]
    return np.delete(logits, label, axis=1).max(axis=1) - logits[:, label]


NOISES = [0.08, 0.1, 0.14, 0.2]  # standard deviations, where white to black is 1
models = []
for noise in NOISES:
    problem = rk.Problem(rk.StandardNormal(64), lambda z, s=noise: wrong_lead(image + s * z), 0)
    models.append(rk.SplittingImportanceSampling(random_state=0).fit(problem))
    print(f"noise {noise}:", models[-1].estimate())

# %%
# One failure looks like any noisy copy. The mean of many shows the strokes that they share.
failures = image + NOISES[0] * models[0].samples_
mistaken = np.bincount(network.predict(failures)).argmax()
figure, axes = plt.subplot_mosaic("PPAB;PPCD", figsize=(8, 4), layout="constrained")
axes["P"].semilogy(NOISES, [model.estimate().value for model in models], "o-")
axes["P"].set(xlabel="noise on each pixel", ylabel="probability of a mistake")
pictures = {"the digit": image, "one failure": failures[0], "the mean failure": failures.mean(0)}
for key, (title, picture) in zip("ABC", pictures.items(), strict=True):
    axes[key].imshow(picture.reshape(8, 8), cmap="gray_r", vmin=0, vmax=1)
    axes[key].set(title=title, xticks=[], yticks=[])
axes["D"].imshow((failures.mean(0) - image).reshape(8, 8), cmap="RdBu_r", vmin=-0.2, vmax=0.2)
axes["D"].set(title=f"its push toward {mistaken}", xticks=[], yticks=[])
plt.show()
