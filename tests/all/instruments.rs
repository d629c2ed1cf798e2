//! Files as recorders, sound cards and generators write them.

use serde_json::{Value, json};

use crate::support::*;
use crate::zoo::specimens::noise_in;

const LEN: usize = 4096;

/// I and Q in turn, 16.5 dB under full scale.
fn words(band: [f64; 2]) -> Vec<i16> {
    let signal = noise_in(&mut Dice(1), LEN, &[band]);
    let scale = 0.15 * 32768.0 / power(&signal).sqrt() as f32;
    let parts = signal.iter().flat_map(|x| [x.re, x.im]);
    parts.map(|x| (x * scale).round() as i16).collect()
}

fn baseband() -> Vec<u8> {
    bytemuck::cast_slice(&words([-0.125, 0.125])).into()
}

fn chunk(name: &str, body: &[u8]) -> Vec<u8> {
    [name.as_bytes(), &(body.len() as u32).to_le_bytes(), body].concat()
}

/// Stereo, with 16 bits at 8 kHz.
fn wav(chunks: &[u8]) -> Vec<u8> {
    let format = chunk(
        "fmt ",
        bytemuck::cast_slice(&[1u16, 2, 8000, 0, 32000, 0, 4, 16]),
    );
    chunk("RIFF", &[b"WAVE", &format[..], chunks].concat())
}

fn stereo(left: &[i16], right: &[i16]) -> Vec<u8> {
    let frames: Vec<[i16; 2]> = left.iter().zip(right).map(|(l, r)| [*l, *r]).collect();
    wav(&chunk("data", bytemuck::cast_slice(&frames)))
}

fn sides(file: &[u8]) -> [Vec<i16>; 2] {
    assert_eq!((file[22], file[34], &file[36..40]), (2, 16, &b"data"[..]));
    let values: Vec<i16> = file[44..]
        .chunks(2)
        .map(bytemuck::pod_read_unaligned)
        .collect();
    [0, 1].map(|side| values.iter().skip(side).step_by(2).copied().collect())
}

fn warnings(scratch: &Scratch, arguments: &str) -> String {
    scratch.json(arguments)["warnings"].to_string()
}

/// The samples of a file, as 16-bit integers.
fn read_back(scratch: &Scratch, name: &str) -> Vec<u8> {
    scratch.ok(&format!("reduce {name} -o back.cs16 --method none"));
    scratch.read("back.cs16")
}

#[test]
fn every_data_chunk_of_a_wav_is_read_and_a_wrong_length_is_told() {
    let (scratch, data) = (Scratch::new(), baseband());
    let blocks = data
        .chunks(2048)
        .flat_map(|block| [chunk("kiwi", &[1; 10]), chunk("data", block)].concat());
    scratch.write("kiwi.wav", wav(&blocks.collect::<Vec<u8>>()));
    let told = warnings(&scratch, "reduce kiwi.wav -o out.wav --method none");
    assert!(told.contains("GNSS"), "{told}");
    assert_eq!(
        scratch.read("out.wav")[40..44],
        (8 * LEN as u32).to_le_bytes()
    );
    assert!(read_back(&scratch, "out.wav") == data);
    let piped = "reduce - --format wav -o - --out-format cs16 --method none";
    assert!(scratch.piped(piped, "kiwi.wav").0 == data);

    let whole = wav(&chunk("data", &data));
    let mut overstated = whole.clone();
    overstated[40] += 16;
    scratch.write("over.wav", overstated);
    scratch.write("two.wav", whole.repeat(2));
    for name in ["over.wav", "two.wav"] {
        assert_eq!(
            codes(&scratch.json(&format!("measure {name}"))),
            ["length-differs"]
        );
        assert!(read_back(&scratch, name) == data);
    }
    scratch.write("cut.wav", &whole[..whole.len() - 16]);
    scratch.refused("measure cut.wav", 1, "cut short");
}

#[test]
fn a_sound_cards_sides_come_back_as_they_were() {
    let scratch = Scratch::new();
    let modem: Vec<i16> = words([0.1, 0.3]).into_iter().step_by(2).collect();
    let tone: Vec<i16> = (0..LEN)
        .map(|n| (16000.0 * (0.13 * n as f32).sin()) as i16)
        .collect();
    let peak = |side: &[i16]| side.iter().map(|x| x.abs()).max().unwrap();
    let reduced = |left: &[i16], right: &[i16], options: &str| {
        scratch.write("in.wav", stereo(left, right));
        let told = warnings(
            &scratch,
            &format!("reduce in.wav -o out.wav --papr 6 {options}"),
        );
        (sides(&scratch.read("out.wav")), told)
    };
    let ([low, kept], _) = reduced(&modem, &tone, "--audio left");
    assert!(kept == tone && peak(&low) < peak(&modem) / 10 * 9);
    assert!(warnings(&scratch, "measure in.wav").contains("--audio"));
    assert_eq!(
        warnings(&scratch, "measure in.wav --audio off")
            .matches("--audio")
            .count(),
        0
    );
    assert!(reduced(&tone, &modem, "--audio right").0 == [tone.clone(), low.clone()]);

    let (both, told) = reduced(&modem, &modem, "");
    assert!(both == [low.clone(), low.clone()] && told.contains("read as real audio"));
    let silence = vec![0; LEN];
    assert!(reduced(&silence, &modem, "").0 == [silence.clone(), low.clone()]);
    let half: Vec<i16> = modem.iter().map(|x| x / 4).collect();
    assert!(reduced(&modem, &half, "--audio both").0 == [low, half]);

    let real_baseband: Vec<i16> = words([-0.1, 0.1]).into_iter().step_by(2).collect();
    scratch.write("in.wav", stereo(&real_baseband, &silence));
    assert!(warnings(&scratch, "measure in.wav").contains("is read as IQ"));
    scratch.write("in.cs16", baseband());
    scratch.refused("measure in.cs16 --audio left", 2, "is for WAV");
}

#[test]
fn integers_with_another_sign_or_byte_order_are_told() {
    let (scratch, values) = (Scratch::new(), words([-0.125, 0.125]));
    let bytes =
        |form: fn(i16) -> Vec<u8>| values.iter().flat_map(|x| form(*x)).collect::<Vec<u8>>();
    let narrow = [
        ("cs8", bytes(|x| vec![(x >> 8) as u8])),
        ("cu8", bytes(|x| vec![(x >> 8) as u8 ^ 128])),
    ];
    let wide = [
        ("cs16", baseband()),
        ("cs16be", bytes(|x| x.to_be_bytes().into())),
        ("cu16", bytes(|x| (x ^ i16::MIN).to_le_bytes().into())),
    ];
    for kinds in [&narrow[..], &wide] {
        for ((right, bytes), (name, _)) in
            kinds.iter().flat_map(|a| kinds.iter().map(move |b| (a, b)))
        {
            scratch.write(&format!("in.{name}"), bytes);
            let report = scratch.json(&format!("measure in.{name}"));
            let mut notices = report["notices"].as_array().unwrap().iter();
            let advised = notices.find_map(|notice| notice["options"]["format"].as_str());
            assert_eq!(
                advised,
                (right != name).then_some(*right),
                "{right} as {name}"
            );
        }
    }
    // Clipped, and 8 bits at the top of 16.
    scratch.write("in.cs8", bytes(|x| vec![(x / 4).clamp(-128, 127) as u8]));
    scratch.write("in.cs16", bytes(|x| vec![0, (x >> 7) as u8]));
    for name in ["in.cs8", "in.cs16"] {
        assert!(!warnings(&scratch, &format!("measure {name}")).contains("--format"));
    }
}

#[test]
fn an_sdriq_comes_back_with_its_header() {
    let (scratch, values) = (Scratch::new(), words([-0.125, 0.125]));
    let wide: Vec<i32> = values.iter().map(|&x| i32::from(x) << 8).collect();
    for (bits, data) in [
        (16u64, baseband()),
        (24, bytemuck::cast_slice(&wide).into()),
    ] {
        let fields = [435_000_000, 1_700_000_000_000, bits].map(u64::to_le_bytes);
        let head = [&48_000u32.to_le_bytes()[..], &fields.concat()].concat();
        let mut file = [&head[..], &crc32fast::hash(&head).to_le_bytes(), &data].concat();
        scratch.write("in.bin", &file);
        scratch.ok("reduce in.bin -o out.sdriq --method none");
        assert!(scratch.read("out.sdriq") == file && read_back(&scratch, "in.bin") == baseband());
        file[0] ^= 1;
        scratch.write("bad.sdriq", file);
        assert_eq!(codes(&scratch.json("measure bad.sdriq")), ["bad-checksum"]);
    }
    scratch.refused("measure in.bin --format cs16", 1, "its content is sdriq");
    scratch.write(
        "in.uff",
        [&b"<?xml version=\"1.0\"?>\n<SDR></SDR>"[..], &baseband()].concat(),
    );
    scratch.refused("measure in.uff --format cu8", 1, "Qt-DAB");
}

fn wv(first: &str, data: &[u8], last: &str) -> Vec<u8> {
    let head = format!("{first}{{WAVEFORM-{}:#", data.len() + 1);
    [head.as_bytes(), data, b"}", last.as_bytes()].concat()
}

#[test]
fn a_generators_level_stays_that_of_the_bursts_if_it_was() {
    let scratch = Scratch::new();
    let data = [baseband(), vec![0; 3 * 4 * LEN]].concat();
    for (stated, wanted) in [(16.48, 16.5), (22.5, 22.5), (3.0, 22.5)] {
        let tags = format!("{{TYPE: SMU-WV,0}}{{CLOCK:1e6}}{{LEVEL OFFS:{stated},6}}");
        scratch.write("in.wv", wv(&tags, &data, ""));
        scratch.ok("reduce in.wv -o out.wv --papr 8");
        let text = String::from_utf8_lossy(&scratch.read("out.wv")).into_owned();
        let level = text.split_once("LEVEL OFFS:").unwrap().1.split_once(',');
        let level: f64 = level.unwrap().0.parse().unwrap();
        assert!((level - wanted).abs() < 0.2, "{stated} became {level}");
    }
}

const TWICE_THE_RATE: &str = "--upsample 2 --predistort model=rapp,saturation-dbfs=0";

#[test]
fn a_generators_tags_are_checked_and_follow_the_rate() {
    let (scratch, data) = (Scratch::new(), baseband());
    let words = data.chunks(4).map(bytemuck::pod_read_unaligned::<u32>);
    let sum = words.fold(0xA50F_74FF, |sum, word| sum ^ word);
    let last = "{CLOCK:1e6}{CLOCK MARKER:1e6}{COMMENT:late}{MARKER LIST 1:0:1;100:0}{CRESTFACTOR:10}{VECTOR MAX:0.5}";
    scratch.write(
        "in.wv",
        wv(&format!("{{TYPE: SMU-WV,{}}}", sum ^ 1), &data, last),
    );
    assert_eq!(codes(&scratch.json("measure in.wv")), ["bad-checksum"]);
    scratch.write("in.wv", wv(&format!("{{TYPE: SMU-WV,{sum}}}"), &data, last));
    assert_eq!(warnings(&scratch, "measure in.wv"), "[]");
    scratch.ok(&format!("reduce in.wv -o out.wv {TWICE_THE_RATE}"));
    let text = String::from_utf8_lossy(&scratch.read("out.wv")).into_owned();
    assert!(text.contains("{CLOCK:2000000}"));
    assert!(
        text.contains("{CLOCK MARKER:2000000}{COMMENT:late}{MARKER LIST 1:0:1;200:0}{EMPTYTAG")
    );
}

#[test]
fn a_wavs_cue_points_follow_the_rate() {
    let scratch = Scratch::new();
    let cue = |at: u32| chunk("cue ", bytemuck::cast_slice(&[1, 7, at, 0, 0, 0, at]));
    scratch.write(
        "in.wav",
        wav(&[chunk("data", &baseband()), cue(100)].concat()),
    );
    scratch.ok(&format!("reduce in.wav -o out.wav {TWICE_THE_RATE}"));
    assert!(scratch.read("out.wav").ends_with(&cue(200)));
}

#[test]
fn sigmf_stays_valid_and_true() {
    let scratch = Scratch::new();
    let mut metadata = json!({
        "global": {
            "core:datatype": "ci16_le",
            "core:sample_rate": 1e6,
            "core:extensions": [{ "name": "packing", "version": "1.0.0", "optional": false }],
        },
        "captures": [{ "core:frequency": 915e6 }],
        "annotations": [{ "core:sample_start": 64, "core:sample_count": 128, "core:label": "a" }],
    });
    scratch.write("in.sigmf-meta", metadata.to_string());
    scratch.write("in.sigmf-data", baseband());
    let written = || serde_json::from_slice::<Value>(&scratch.read("out.sigmf-meta")).unwrap();
    let told = warnings(
        &scratch,
        &format!("reduce in.sigmf-meta -o out.sigmf-meta {TWICE_THE_RATE}"),
    );
    assert!(told.contains("(packing)"), "{told}");
    assert_eq!(written()["global"]["core:sample_rate"], 2e6);
    assert_eq!(written()["captures"][0]["core:sample_start"], 0);
    let mark = json!([{ "core:sample_start": 128, "core:sample_count": 256, "core:label": "a" }]);
    assert_eq!(written()["annotations"], mark);

    metadata["global"]["core:datatype"] = json!("ri16_le");
    scratch.write("in.sigmf-meta", metadata.to_string());
    scratch.ok("reduce in.sigmf-meta -o real.sigmf --method none");
    scratch.ok("reduce real.sigmf -o out.sigmf-meta --method none");
    assert_eq!(written()["global"]["core:datatype"], "rf32_le");
    scratch.ok("reduce out.sigmf-meta -o out.s16 --method none");
    assert!(scratch.read("out.s16") == baseband());

    let streams = json!({ "collection": { "core:streams": [["a", "0"], { "name": "b" }] } });
    scratch.write("all.sigmf-collection", streams.to_string());
    scratch.refused(
        "measure all.sigmf-collection",
        1,
        "(a.sigmf-meta, b.sigmf-meta)",
    );
}
