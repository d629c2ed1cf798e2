import os
import pickle
import signal
import threading
import time
from pathlib import Path

import lowcrest
import numpy as np
import pytest
from conftest import ROOT, dvb_t2, noise, papr_db

CURVE = "smoothness=2,saturation-dbfs=-6"
pytestmark = pytest.mark.filterwarnings("error")


def flags(options):
    words = {key: "" if value is True else f"={value}" for key, value in options.items()}
    return " ".join(f"--{key.replace('_', '-')}{word}" for key, word in words.items())


def symbols(count=200, fft=64):
    levels = np.random.default_rng(2).choice([-3, -1, 1, 3], (2, count, fft))
    return (levels[0] + 1j * levels[1]) / np.sqrt(10)


def with_empty_tones():
    carriers = symbols()
    carriers[:, [3, 17, 30, 41, 60]] = 0
    return np.fft.ifft(np.fft.ifftshift(carriers, axes=1)).ravel().astype(np.complex64)


def stereo():
    return np.stack([noise(), 0.7 * noise(seed=2), np.zeros(200_000, np.complex64)])


def audio():
    return (noise(width=0.2) * np.exp(1j * np.arange(200_000))).real.astype(np.float32)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (noise, {}),
        (noise, {"papr": 5.5, "max_evm": 6}),
        (noise, {"ceiling_dbfs": -14, "bandwidth": 5e6, "rate": 20e6, "latency": 900}),
        (noise, {"method": "clip-filter", "over": "loudest", "gate": "off"}),
        (
            lambda: np.fft.ifft(np.fft.fft(noise(5000)) * (abs(np.fft.fftfreq(5000)) < 0.12)).astype(np.complex64),
            {"papr": 6, "loop": True},
        ),
        (dvb_t2, {"standard": "dvb-t2"}),
        (noise, {"papr": 6, "peak_dbfs": -1}),
        (stereo, {"papr": 6, "peak_dbfs": -1}),
        (lambda: stereo().T, {"papr": 6}),
        (lambda: noise().view(np.float32).reshape(-1, 2), {"papr": 6}),
        (lambda: noise(width=0.6), {"peak_dbfs": -7, "predistort": CURVE, "upsample": 3}),
        (with_empty_tones, {"fft": 64, "reserved": "-29,-15,-2,9,28"}),
    ],
)
def test_the_samples_and_the_report_are_the_commands_bit_for_bit(command, make, options):
    np.save("in.npy", make())
    theirs = command(f"reduce in.npy -o out.npy {flags(options)}")
    samples, ours = lowcrest.run(make(), **options)
    for y in (samples, lowcrest.reduce(make(), **options)):
        assert y.dtype == np.load("out.npy").dtype and np.array_equal(y, np.load("out.npy"))
    for own, other in zip(ours.get("channels", [ours]), theirs.get("channels", [theirs]), strict=True):
        for notice in own.get("notices", []) + other.get("notices", []):
            notice["remedy"] = None
        assert {**own, "blocks": None} == {**other, "blocks": None}


def test_a_miss_is_the_commands_notice_in_pythons_words(command):
    x = noise() * np.repeat(np.float32([1, 0.5] * 5), 20_000)
    np.save("in.npy", x)
    (theirs,) = command("reduce in.npy -o out.npy")["notices"]
    with pytest.warns(lowcrest.LowcrestWarning, match='over="loudest"') as caught:
        lowcrest.reduce(x)
    ours = caught[0].message.notice
    assert ours["miss"] and {**ours, "remedy": None} == {**theirs, "remedy": None}
    with pytest.raises(ValueError, match="loudest stretches"):
        lowcrest.reduce(x, strict=True)
    lowcrest.reduce(x, strict=True, **ours["options"])


def test_a_stream_warns_before_it_ends():
    reducer = lowcrest.Reducer(papr=30, peak_dbfs=-1)
    reducer.process(noise(rms=0.01))
    time.sleep(0.2)
    with pytest.warns(lowcrest.LowcrestWarning, match="gain has moved"):
        reducer.process(noise())


def test_a_shape_is_read_as_the_command_reads_it(command):
    x = noise(14 * 2048).reshape(14, 2048)
    np.save("in.npy", x)
    (theirs,) = command("reduce in.npy -o out.npy")["notices"]
    with pytest.warns(lowcrest.LowcrestWarning, match="channels=14") as caught:
        assert np.array_equal(lowcrest.reduce(x), np.load("out.npy"))
    assert caught[0].message.notice["code"] == theirs["code"]
    command("reduce in.npy -o out.npy --channels 14")
    assert np.array_equal(lowcrest.reduce(x, channels=14), np.load("out.npy"))


def test_real_audio_is_the_commands_and_integers_keep_their_scale(command):
    audio().tofile("in.f32")
    command("reduce in.f32 -o out.f32 --papr 6")
    assert np.array_equal(lowcrest.reduce(audio(), 6), np.fromfile("out.f32", np.float32))
    words = lowcrest.reduce(np.rint(audio() * 32768).astype(np.int16), 6)
    assert words.dtype == np.int16 and np.max(abs(words / 32768 - np.fromfile("out.f32", np.float32))) < 2e-3


def test_any_layout_in_memory_gives_the_same_shape_type_and_samples():
    x = noise(50_000)
    expected = lowcrest.reduce(x, papr=7)
    assert abs(papr_db(expected) - 7) < 0.15
    frozen = x.copy()
    frozen.flags.writeable = False
    unaligned = np.frombuffer(b"x" + x.tobytes(), np.complex64, offset=1)
    views = [
        np.repeat(x, 3)[::3],
        x[::-1].copy()[::-1],
        x.astype(">c16"),
        x.astype(np.complex128),
        x[:, None],
        x[None, :],
    ]
    for view in [*views, frozen, unaligned]:
        y = lowcrest.reduce(view, papr=7)
        assert y.shape == view.shape and y.dtype == view.dtype and np.array_equal(y.ravel(), expected)
    assert np.array_equal(x, noise(50_000))


def test_measure_has_the_commands_keys_and_figures(command):
    x = noise()
    y = lowcrest.reduce(x)
    for name, samples in [("x", x), ("y", y), ("stereo", stereo())]:
        np.save(name, samples)
    theirs = command("measure y.npy --reference x.npy --rate 20M")
    ours = lowcrest.measure(y, reference=x, rate=20e6)
    assert {key: ours[key] for key in theirs.keys() - {"blocks"}} == {
        key: theirs[key] for key in theirs.keys() - {"blocks"}
    }
    assert abs(ours["papr_db"] - papr_db(y)) < 0.02
    channels = [command("measure stereo.npy")["channels"], lowcrest.measure(stereo())["channels"]]
    theirs, ours = [[(each["silent"], each.get("peak_dbfs")) for each in side] for side in channels]
    assert ours == theirs
    assert lowcrest.measure(dvb_t2(), standard="dvb-t2")["standard"]["tones"] == "empty"


def test_a_stream_is_the_commands_pipe_however_it_is_cut(command):
    x = noise()
    expected = command("reduce - -o - --papr 6", pipe=x)
    reducer = lowcrest.Reducer(papr=6)
    parts = [reducer.process(part) for part in np.split(x, [0, 1, 777, 90_000])]
    assert np.array_equal(np.concatenate([*parts, reducer.flush()]), expected)
    with pytest.raises(ValueError, match="flushed"):
        reducer.process(x)


def test_a_stream_takes_new_settings_and_refuses_bad_ones():
    reducer = lowcrest.Reducer(papr=9)
    reducer.process(noise())
    reducer.set(papr=5)
    with pytest.raises(ValueError, match="from 2 to 30"):
        reducer.set(papr=1)
    assert abs(papr_db(reducer.process(noise(400_000))[100_000:]) - 5) < 0.3


def test_symbol_methods_lower_the_peak_and_keep_the_data():
    def peak_db(carriers):
        return 20 * np.log10(np.max(abs(np.fft.ifft(carriers, 512))))

    x = symbols()
    y = lowcrest.reduce_symbols(x, "extend", qam=16)
    folded = [(part * np.sqrt(10) + 4) % 8 - 4 for part in (y.real, y.imag)]
    assert y.dtype == x.dtype and np.allclose((folded[0] + 1j * folded[1]) / np.sqrt(10), x, atol=1e-5)
    assert peak_db(y) < peak_db(x) - 2.5
    tones = np.array([-29, -15, -2, 9, 28])
    x[:, tones + 32] = 0
    y = lowcrest.reduce_symbols(x, "tr", reserved=tones)
    assert np.allclose(np.delete(y - x, tones + 32, axis=1), 0, atol=1e-6) and peak_db(y) < peak_db(x) - 1.5


def test_bursts_come_out_as_the_commands_whether_a_silence_or_the_caller_ends_them(command):
    packets = [noise(5000), noise(7000, seed=2, rms=0.01)]
    x = np.concatenate([part for packet in packets for part in (packet, np.zeros(500, np.complex64))])
    y = lowcrest.reduce(x, 6, bursts=True, peak_dbfs=-1)
    assert np.array_equal(y, command("reduce - -o - --papr 6 --bursts --peak-dbfs -1", pipe=x))
    reducer = lowcrest.Reducer(6)
    for packet in packets:
        assert np.array_equal(
            np.concatenate([reducer.process(packet), reducer.end_burst()]), lowcrest.reduce(packet, 6)
        )


def test_symbols_are_taken_at_their_own_scale_or_refused():
    random = np.random.default_rng(1)
    x = (random.choice([-3, -1, 1, 3], (200, 64, 2)) @ [1, 1j]).astype(np.complex64)
    extended = lowcrest.reduce_symbols(x, "extend")
    assert set(np.round(abs(extended.real), 3).flat) == {1, 3, 5}
    assert np.allclose(lowcrest.reduce_symbols(x / 8, "extend", mean_power=10 / 64) * 8, extended, atol=1e-4)
    for symbols, options in [(x / 8, {}), (x, {"qam": 64}), (x / np.sqrt(10), {"qam": 4})]:
        with pytest.raises(ValueError, match="-QAM at a mean power"):
            lowcrest.reduce_symbols(symbols, "extend", **options)
    with pytest.raises(ValueError, match=r"not empty.*carrier (-20|3) of symbol 0"):
        lowcrest.reduce_symbols(x, "tr", reserved=[-20, 3])
    x[:, [12, 35]] = 0
    filled = [lowcrest.reduce_symbols(x * scale, "tr", reserved=[-20, 3]) / scale for scale in (1, 1 / 64)]
    assert np.allclose(*filled, atol=1e-3) and filled[0][:, 12].any()


def test_real_pairs_are_i_and_q_and_doubtful_values_are_told_of():
    x = noise(50_000)
    pairs = np.stack([x.real, x.imag], 1)
    for axis in (None, 1, -2):
        y = lowcrest.reduce(np.stack([pairs, pairs]), axis=axis)
        assert y.shape == (2, *pairs.shape) and papr_db(y[1] @ [1, 1j]) < 7.15
    with pytest.warns(lowcrest.LowcrestWarning, match="I and Q in turn"):
        lowcrest.measure(pairs.ravel())
    with pytest.warns(lowcrest.LowcrestWarning, match="as integers"):
        lowcrest.reduce((pairs * 20).astype(np.int8))
    for call, cause in [
        (lambda: lowcrest.reduce(x * 1e18), "over the limit"),
        (lambda: lowcrest.reduce(x * 1e-22), "too small"),
        (lambda: lowcrest.reduce(x, x), "`papr` must be one value"),
        (lambda: lowcrest.reduce(np.stack([x, x]), peak_dbfs=np.nan), "peak_dbfs"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()


def test_an_amplifier_fitted_at_another_rate_is_refused_also_after_pickling():
    amplifier = pickle.loads(pickle.dumps(lowcrest.Amplifier(ROOT / "tests/fixtures/amplifier-1.json")))
    with pytest.raises(ValueError, match="fitted at 10 MS/s"):
        lowcrest.reduce(noise(width=0.1), rate=20e6, predistort=amplifier)


def test_fit_and_drive_are_the_commands(command):
    sent = noise(30_000, 0.2, rms=0.2)
    heard = np.convolve(sent / (1 + abs(sent / 0.5) ** 4) ** 0.25, [0, 0, 1, 0.1j]).astype(np.complex64)
    heard += noise(len(heard), 1, 3, 1e-3)
    for name, samples in [("sent", sent), ("heard", heard), ("x", noise(30_000, 0.2, 2))]:
        np.save(name, samples)
    amplifier = lowcrest.fit(sent, heard)
    assert amplifier.readings == command("fit sent.npy heard.npy -o theirs.json")
    amplifier.save("ours.json")
    assert Path("ours.json").read_text() == Path("theirs.json").read_text()
    samples, readings = lowcrest.drive(np.load("x.npy"), amplifier, aclr_limit=45)
    assert readings["both"] == command("drive x.npy -o out.npy --amplifier theirs.json --aclr-limit 45")["both"]
    assert np.array_equal(samples, np.load("out.npy"))
    assert lowcrest.measure(lowcrest.Amplifier("ours.json")(samples))["aclr_db"] > 45


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (noise(), {"papr": 1}, "must be a number from 2 to 30 dB"),
        (noise(), {"method": "peak-cancle"}, "did you mean `peak-cancel`"),
        (noise(), {"bandwidth": 5e6}, "rate"),
        (noise(), {"standard": "dvb-t2"}, "not DVB-T2"),
        (np.zeros(1000, np.complex64), {}, "only zeros"),
        (np.where(np.arange(1000) == 5, np.nan, 1j), {}, "sample 5 is NaN"),
    ],
)
def test_errors_have_the_commands_words(command, x, options, message):
    np.save("in.npy", x)
    with pytest.raises(ValueError, match=message):
        command(f"reduce in.npy -o out.npy {flags(options)}")
    with pytest.raises(ValueError, match=message):
        lowcrest.reduce(x, **options)


def test_what_is_no_signal_or_no_option_is_refused():
    for x in [[], np.zeros((0, 2)), "text", 1j, np.ones(99, np.uint8), np.full(99, 1e300j)]:
        with pytest.raises(ValueError):
            lowcrest.reduce(x)
    with pytest.raises(TypeError, match="paper"):
        lowcrest.reduce(noise(), paper=7)
    with pytest.raises(ValueError, match="ceiling_dbfs"):
        lowcrest.reduce(noise(), papr=7, ceiling_dbfs=-3)


def test_a_warning_is_pythons_and_names_the_caller():
    with pytest.warns(lowcrest.LowcrestWarning, match="92%") as caught:
        lowcrest.measure(noise(width=1))
    assert caught[0].filename == __file__


def test_another_thread_runs_meanwhile_and_ctrl_c_ends_the_call_and_its_work():
    # A shell's background job starts with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # This would take many seconds. The timer's thread needs the GIL to send the signal.
    x = np.tile(noise(1 << 18, 0.8), 64)
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    threads = len(os.listdir("/proc/self/task"))
    with pytest.raises(KeyboardInterrupt):
        lowcrest.reduce(x, ceiling_dbfs=-18.5, bandwidth=0.8)
    for _ in range(200):
        if len(os.listdir("/proc/self/task")) < threads:
            return
        time.sleep(0.1)
    pytest.fail("the work went on")
