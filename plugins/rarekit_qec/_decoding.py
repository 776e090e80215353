"""The score: which observables one of sinter's decoders gets wrong."""

import contextlib
import copy
import tempfile
import threading
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from rarekit_qec._circuits import required
from rarekit_qec._faults import N_CLASSES, Faults, as_lists

_CHUNK_BYTES = 1 << 22  # of the syndromes that are decoded at once


class WrongObservables:
    """Maps sets of faults to 0 if they are decoded rightly, and else to a mask of the observables.

    Each thread and process compiles the decoder for itself.
    """

    def __init__(self, circuit: Any, model: Any, faults: Faults, decoder: Any) -> None:
        self.circuit, self.model, self._faults, self._decoder = circuit, model, faults, decoder
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.circuit, self.model, self._faults, self._decoder)

    @property
    def fingerprint(self) -> str:
        """The decoder's class and plain settings, and a checksum of the mechanisms' effects."""
        settings = getattr(self._decoder, "__dict__", {}).items()
        # Those that are off are left out, as a later version of the decoder may add some.
        plain = {key: own for key, own in settings if isinstance(own, str | int | float) and own}
        arrays = *as_lists(self._faults.detectors), *as_lists(self._faults.observables)
        checksum = zlib.crc32(b"".join(own.tobytes() for own in arrays))
        return f"{type(self._decoder).__name__}{plain} on {checksum:x}"

    def __call__(self, x: Any) -> np.ndarray:
        from rarekit_qec._loops import packed_parities

        offsets, columns = as_lists(_without_zeros(x))
        effects = self._faults.detectors, self._faults.observables
        n_rows, scores = _CHUNK_BYTES * 8 // (effects[0].shape[1] + 8) + 1, [np.empty(0)]
        for start in range(0, len(offsets) - 1, n_rows):
            own = offsets[start : start + n_rows + 1]
            syndromes, flips = (
                packed_parities(own, columns, *as_lists(effect), effect.shape[1])
                for effect in effects
            )
            scores.append(self._masks(self._predictions(syndromes, flips.shape[1]) ^ flips))
        return np.concatenate(scores)

    def _masks(self, mistakes: np.ndarray) -> np.ndarray:
        n, rows = self._faults.observables.shape[1], np.flatnonzero(mistakes.any(axis=1))
        wrong = np.unpackbits(mistakes[rows], axis=1, count=n, bitorder="little")
        masks = np.zeros(len(mistakes))
        masks[rows] = np.bitwise_or.reduce(wrong << np.arange(n) % N_CLASSES, axis=1)
        return masks

    def _predictions(self, syndromes: np.ndarray, width: int) -> np.ndarray:
        if not syndromes.shape[1]:
            return np.zeros((len(syndromes), width), np.uint8)
        if not hasattr(self._local, "decoder"):
            self._local.decoder = _compiled(self._decoder, self.model)
        found = self._local.decoder.decode_shots_bit_packed(
            bit_packed_detection_event_data=syndromes
        )
        shapes = (len(syndromes), width), (len(syndromes), width + 1)
        if not (isinstance(found, np.ndarray) and found.dtype == np.uint8) or (
            found.shape not in shapes
        ):
            raise ValueError(
                f"the decoder must return bytes of shape {shapes[0]}, not {found!r:.99}"
            )
        if found[:, width:].any():
            raise ValueError("the decoder discards shots, and post-selection is not supported")
        return found[:, :width]


def chosen_decoder(decoder: Any) -> Any:
    sinter = required("sinter")
    if isinstance(decoder, str) and decoder in sinter.BUILT_IN_DECODERS:
        return sinter.BUILT_IN_DECODERS[decoder]
    is_decoder = isinstance(decoder, sinter.Decoder) or hasattr(decoder, "compile_decoder_for_dem")
    if is_decoder and not isinstance(decoder, type):
        return decoder
    raise (ValueError if isinstance(decoder, str) else TypeError)(
        f"decoder must be an instance of sinter.Decoder or one of {list(sinter.BUILT_IN_DECODERS)}"
        f", got {decoder!r}"
    )


def _without_zeros(x: Any) -> sparse.csr_array:
    matrix = x if isinstance(x, sparse.csr_array) else sparse.csr_array(x)
    return matrix if matrix.data.all() else matrix != 0


def _compiled(decoder: Any, model: Any) -> Any:
    """Use a copy if it can be made, as ldpc's decoders keep state that can't be pickled."""
    with contextlib.suppress(TypeError):
        decoder = copy.copy(decoder)
    with contextlib.suppress(NotImplementedError):
        return decoder.compile_decoder_for_dem(dem=model)
    return _FileDecoder(decoder, model)


class _FileDecoder:
    """Calls a decoder that only has `decode_via_files`."""

    def __init__(self, decoder: Any, model: Any) -> None:
        self._decoder, self._text = decoder, str(model)
        self._sizes = {"num_dets": model.num_detectors, "num_obs": model.num_observables}

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        n_shots = len(bit_packed_detection_event_data)
        with tempfile.TemporaryDirectory() as name:
            model, events, predictions = (Path(name, own) for own in ("a.dem", "a.b8", "b.b8"))
            model.write_text(self._text, "utf-8")
            bit_packed_detection_event_data.tofile(events)
            self._decoder.decode_via_files(
                num_shots=n_shots,
                dem_path=model,
                dets_b8_in_path=events,
                obs_predictions_b8_out_path=predictions,
                tmp_dir=Path(tempfile.mkdtemp(dir=name)),
                **self._sizes,
            )
            return np.fromfile(predictions, np.uint8).reshape(n_shots, -1)
