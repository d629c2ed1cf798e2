"""These need GNU Radio."""

import gc
import os
import subprocess
import sys
import time
from pathlib import Path

import lowcrest
import lowcrest.gnuradio as blocks_under_test
import numpy as np
import pmt
import pytest
from conftest import dvb_t2, noise, papr_db
from gnuradio import blocks, digital, gr, pdu

CURVE = "smoothness=2,saturation-dbfs=-6"


def tag(offset, key, value=True):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": pmt.to_pmt(value), "srcid": pmt.PMT_F})


def tags_of(sink):
    return sorted((tag.offset, pmt.to_python(tag.key), pmt.to_python(tag.value)) for tag in sink.tags())


def run(block, x, tags=()):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(x, tags=list(tags)), block, sink)
    graph.run()
    return np.array(sink.data(), np.complex64), tags_of(sink)


def eventually(happened):
    for _ in range(1200):
        if happened():
            return
        time.sleep(0.05)
    pytest.fail("it did not happen")


@pytest.mark.parametrize("length", [1, 300, 65_536, 200_001])
def test_the_tail_is_flushed_and_tags_keep_their_samples(command, length):
    x = noise()[:length] if length < 200_000 else noise(length)
    places = sorted({0, length // 2, length - 1})
    y, tags = run(blocks_under_test.reducer(6), x, [tag(place, "mark", place) for place in places])
    assert np.array_equal(y, command("reduce - -o - --papr 6", pipe=x))
    assert tags == [(place, "mark", place) for place in places]


def test_dvb_t2_and_the_predistorter_give_the_commands_samples(command):
    assert np.array_equal(
        run(blocks_under_test.dvb_t2(), dvb_t2())[0], command("reduce - -o - --standard dvb-t2", pipe=dvb_t2())
    )
    x = noise(width=0.6)
    y, tags = run(blocks_under_test.predistorter(CURVE, upsample=3), x, [tag(1000, "mark")])
    assert np.array_equal(y, command(f"reduce - -o - --papr 30 --predistort {CURVE} --upsample 3", pipe=x))
    assert tags == [(3000, "mark", True)]


def test_a_signal_that_is_refused_stops_the_block_with_the_reason():
    block = blocks_under_test.dvb_t2()
    assert len(run(block, noise())[0]) == 0 and "not DVB-T2" in str(block.error)


def test_a_tagged_burst_leaves_whole_while_the_stream_stays_open():
    x = noise(4000)
    graph, source = gr.top_block(), pdu.pdu_to_tagged_stream(gr.types.complex_t, "packet_len")
    sink = blocks.vector_sink_c()
    reducer = blocks_under_test.reducer(6, length_tag="packet_len")
    graph.connect(source, reducer, blocks_under_test.predistorter(CURVE, upsample=2, length_tag="packet_len"), sink)
    graph.start()
    try:
        for count in (1, 2):
            source.to_basic_block()._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.init_c32vector(len(x), x)))
            eventually(lambda count=count: len(sink.data()) == count * 8000)
    finally:
        graph.stop()
        graph.wait()
    assert tags_of(sink) == [(0, "packet_len", 8000), (8000, "packet_len", 8000)]
    assert sink.data()[:8000] == sink.data()[8000:] and reducer.readings()["evm_percent"] > 3


def test_packets_of_ofdm_tx_reach_ofdm_rx_one_at_a_time():
    graph, source = gr.top_block(), pdu.pdu_to_tagged_stream(gr.types.byte_t, "packet_len")
    sender = digital.ofdm_tx(packet_length_tag_key="packet_len", bps_payload=2)
    reducer, sent = blocks_under_test.reducer(6, length_tag="packet_len"), blocks.vector_sink_c()
    graph.connect(source, sender, reducer, sent)
    # The receiver is a stream, which needs the silence that a radio would hear after each packet.
    air = blocks.tagged_stream_mux(8, "packet_len")
    air.set_min_output_buffer(1 << 15)
    graph.connect(blocks.null_source(8), blocks.stream_to_tagged_stream(8, 1, 2000, "packet_len"), (air, 1))
    received = blocks.vector_sink_b()
    graph.connect(reducer, air, digital.ofdm_rx(packet_length_tag_key="rx_len", bps_payload=2), received)
    random, expected = np.random.default_rng(1), []
    graph.start()
    try:
        for length in (400, 300, 500, 400):
            payload = random.integers(0, 256, length).tolist()
            expected += payload
            source.to_basic_block()._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(length, payload)))
            eventually(lambda: list(received.data()) == expected)
    finally:
        graph.stop()
        graph.wait()
    packets = np.split(np.array(sent.data(), np.complex64), [offset for offset, key, _ in tags_of(sent)[1:]])
    assert len(packets) == 4 and all(papr_db(packet) < 6.15 for packet in packets)


def test_the_rrc_gives_each_burst_its_tail_and_keeps_its_tags_on_its_ends():
    marks = [tag(0, "tx_sob"), tag(0, "tx_time", 5), tag(999, "tx_eob"), tag(1000, "n", 1000), tag(1010, "mark")]
    y, tags = run(blocks_under_test.rrc(4, length_tag="n"), np.tile(noise(1000), 2), marks)
    assert np.array_equal(y[:4128], y[4128:])
    assert tags == [
        (0, "tx_sob", True),
        (0, "tx_time", 5),
        (4127, "tx_eob", True),
        (4128, "n", 4128),
        (4232, "mark", True),
    ]


def test_the_amplifier_follows_rapps_curve_through_a_small_buffer():
    x, block = noise(20_000), blocks_under_test.amplifier(CURVE)
    block.set_max_output_buffer(4096)
    assert np.allclose(run(block, x)[0], x / (1 + (abs(x) / 10 ** (-6 / 20)) ** 4) ** 0.25, atol=1e-5)


def test_the_extension_leaves_headers_alone_and_counts_lengths_in_symbols():
    x = (np.random.default_rng(1).choice([-3, -1, 1, 3], (40, 64, 2)) @ [1, 1j] / np.sqrt(10)).astype(np.complex64)
    x[::10] = np.sign(x[::10].real)
    graph, sink, block = gr.top_block(), blocks.vector_sink_c(64), blocks_under_test.extension(64, length_tag="n")
    graph.connect(
        blocks.vector_source_c(x.ravel(), vlen=64, tags=[tag(n, "n", 10) for n in range(0, 40, 10)]), block, sink
    )
    graph.run()
    y = np.array(sink.data(), np.complex64).reshape(40, 64)
    folded = [(part * np.sqrt(10) + 4) % 8 - 4 for part in (y.real, y.imag)]
    assert np.array_equal(y[::10], x[::10]) and (y != x).any() and block.readings()["skipped_symbols"] == 4
    assert np.allclose((folded[0] + 1j * folded[1]) / np.sqrt(10), x, atol=1e-5)
    assert tags_of(sink) == [(n, "n", 10) for n in range(0, 40, 10)]


def test_a_length_tag_that_is_not_followed_is_told_of():
    block = blocks_under_test.reducer(7)
    run(block, noise(5000), [tag(0, "packet_len", 5000)])
    assert "length-tag-unused" in block.worker.warned


def test_the_blocks_go_where_this_companion_looks(tmp_path):
    def installed(**environment):
        subprocess.run([sys.executable, "-m", "lowcrest.grc"], env={"HOME": str(tmp_path), **environment}, check=True)
        return {file.parent.name for file in tmp_path.glob("*/lowcrest_rrc.block.yml")}

    assert installed(GRC_HIER_PATH=str(tmp_path / "hier")) == {"hier"}
    # A stand-in for GNU Radio 3.10.11 and later.
    (tmp_path / "gnuradio").mkdir()
    (tmp_path / "gnuradio/__init__.py").touch()
    (tmp_path / "gnuradio/gr.py").write_text(f"class paths:\n    persistent = lambda: {str(tmp_path / 'state')!r}")
    assert installed(PYTHONPATH=str(tmp_path)) == {"hier", "state"}


def test_each_burst_that_ends_in_a_tag_is_reduced_by_itself():
    bursts = [noise(5000), noise(7000, seed=2, rms=0.01)]
    y, tags = run(blocks_under_test.reducer(6), np.concatenate(bursts), [tag(4999, "tx_eob"), tag(11_999, "tx_eob")])
    assert [abs(papr_db(part) - 6) < 0.2 for part in np.split(y, [5000])] == [True, True]
    assert [offset for offset, *_ in tags] == [4999, 11_999]


def test_settings_change_while_it_runs_and_the_meter_shows_it():
    graph, reducer, meter = gr.top_block(), blocks_under_test.reducer(9), blocks_under_test.meter(interval=100_000)
    messages = blocks.message_debug()
    graph.connect(blocks.vector_source_c(noise(1 << 18), repeat=True), reducer, meter)
    graph.msg_connect(meter, "readings", messages, "store")

    def shows(low, high):
        meter.reset()
        eventually(lambda: meter.figure("samples") > 1 << 19)
        return low < meter.figure("papr_db") < high

    graph.start()
    try:
        eventually(lambda: shows(8.5, 9.3))
        reducer.set_papr(6)
        eventually(lambda: shows(5.8, 6.3))
        reducer.set_bypass(True)
        eventually(lambda: shows(10, 13))
    finally:
        graph.stop()
        graph.wait()
    assert 8.5 < pmt.to_python(messages.get_message(0))["papr_db"] < 9.5


def test_the_meter_counts_every_sample():
    graph, meter = gr.top_block(), blocks_under_test.meter(20e6)
    graph.connect(blocks.vector_source_c(noise(), tags=[tag(99, "tx_eob")]), meter)
    graph.run()
    assert meter.readings() == lowcrest.measure(noise(), rate=20e6)


def test_companion_compiles_the_example_and_its_samples_are_the_commands(command, tmp_path):
    def call(*words):
        environment = {key: value for key, value in os.environ.items() if key != "GRC_BLOCKS_PATH"}
        subprocess.run(words, env={**environment, "HOME": str(tmp_path)}, check=True)

    call(Path(sys.executable).with_name("lowcrest-grc"))
    call("grcc", "-o", ".", Path(__file__).parents[1] / "examples/reduce_file.grc")
    noise().tofile("in.cf32")
    call(sys.executable, "reduce_file.py", "--papr", "6")
    assert np.array_equal(np.fromfile("out.cf32", np.complex64), command("reduce - -o - --papr 6", pipe=noise()))


def test_companion_compiles_every_block_with_its_callbacks(command, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "lowcrest.grc"], env={"GRC_BLOCKS_PATH": str(tmp_path / "blocks")}, check=True
    )
    environment = {**os.environ, "HOME": str(tmp_path), "GRC_BLOCKS_PATH": str(tmp_path / "blocks")}
    subprocess.run(["grcc", "-o", ".", Path(__file__).with_name("every_block.grc")], env=environment, check=True)
    dvb_t2().tofile("in.cf32")
    script = "import every_block; g = every_block.every_block(); g.set_level(25); g.set_samp_rate(1e7); g.run()"
    subprocess.run([sys.executable, "-c", script], check=True)
    assert len(np.fromfile("out.cf32", np.complex64)) == 3 * len(dvb_t2())


def test_a_block_outlives_the_last_reference_to_it():
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(noise(5000)), blocks_under_test.reducer(7), sink)
    gc.collect()
    graph.run()
    assert len(sink.data()) == 5000


def test_tags_of_held_samples_survive_a_lock():
    graph, sink, block = gr.top_block(), blocks.vector_sink_c(), blocks_under_test.reducer(7)
    source = blocks.vector_source_c(noise(), tags=[tag(10, "mark")])
    graph.connect(source, blocks.throttle(gr.sizeof_gr_complex, 100e3), block, sink)
    graph.start()
    eventually(lambda: block.worker.taken > 10)
    graph.lock()
    graph.unlock()
    graph.wait()
    assert tags_of(sink) == [(10, "mark", True)]


def test_upsampling_scales_the_rate_and_an_unsigned_length():
    length = gr.python_to_tag({"offset": 0, "key": pmt.intern("n"), "value": pmt.from_uint64(3000), "srcid": pmt.PMT_F})
    block = blocks_under_test.predistorter(CURVE, upsample=2, length_tag="n")
    assert run(block, noise(3000), [length, tag(0, "rx_rate", 1e6)])[1] == [(0, "n", 6000), (0, "rx_rate", 2e6)]


def test_a_meter_reports_at_the_end_and_a_nan_does_not_stop_its_flowgraph():
    x = noise(400_000)
    x[5] = np.nan
    graph, source, meter = gr.top_block(), blocks.vector_source_c(x), blocks_under_test.meter()
    sink, messages = blocks.vector_sink_c(), blocks.message_debug()
    graph.connect(source, sink)
    graph.connect(source, meter)
    graph.msg_connect(meter, "readings", messages, "store")
    graph.run()
    assert len(sink.data()) == len(x) and "NaN" in str(meter.error) and messages.num_messages() == 1
    with pytest.raises(KeyError):
        meter.figure("papr")
