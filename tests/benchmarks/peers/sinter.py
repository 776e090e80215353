"""Plain sampling with stim and one of sinter's decoders, as `sinter.collect` does it."""

import functools
import time

import sinter
import stim

_BATCH = 20_000  # shots; sinter's own batches are of at most 1,024, which is slower


def sample(circuit, seconds, seed, decoder="pymatching"):
    """Return the failures, the shots and the CPU seconds."""
    started, n_failures, n_shots = time.process_time(), 0, 0
    model, shots = _shots_of(circuit, seed)
    decode = _decoding(sinter.BUILT_IN_DECODERS.get(decoder, decoder), model)
    while time.process_time() < started + seconds:
        events, flips = shots(_BATCH, bit_packed=True)[:2]
        n_failures += int((decode(events) != flips).any(axis=1).sum())
        n_shots += _BATCH
    return n_failures, n_shots, time.process_time() - started


def _shots_of(source, seed):
    if isinstance(source, stim.DetectorErrorModel):
        return source, source.compile_sampler(seed=seed).sample
    sampler = source.compile_detector_sampler(seed=seed)
    try:
        model = source.detector_error_model(decompose_errors=True)
    except ValueError:
        model = source.detector_error_model()
    return model, functools.partial(sampler.sample, separate_observables=True)


def _decoding(decoder, model):
    try:
        compiled = decoder.compile_decoder_for_dem(dem=model)
    except NotImplementedError:
        options = {"dem": model, "decoder": "own", "custom_decoders": {"own": decoder}}
        return lambda events: sinter.predict_observables(
            dets=events, bit_pack_result=True, **options
        )
    return lambda events: compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)
