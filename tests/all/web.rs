//! The web UI's server, and its page in a browser.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use futuresdr::runtime::{FlowgraphDescription, Pmt};
use serde_json::{Value, json};

use crate::support::*;

const UPGRADE: &str = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";

/// A server that a test started.
pub struct Server {
    pub url: String,
    pub child: Option<Child>,
}

impl Server {
    /// Starts a command that has `--ui`, and reads where it serves.
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        let url = BufReader::new(child.stderr.as_mut().unwrap())
            .lines()
            .find_map(|line| Some(line.unwrap().strip_prefix("The web UI is at ")?.into()));
        Self {
            url: url.expect("no address was printed"),
            child: Some(child),
        }
    }

    pub fn demo(scratch: &Scratch, options: &str) -> Self {
        scratch.copy_in("flowgraphs/live.toml", "live.toml");
        Self::start(&mut scratch.command(&format!(
            "run live.toml --set source.path=live.toml {options}"
        )))
    }

    fn host(&self) -> &str {
        self.url.split('/').nth(2).unwrap()
    }

    /// Sends a request, and gives the status and the open connection. `headers` may replace the Host.
    fn open(&self, request: &str, headers: &str, body: &str) -> (u16, TcpStream) {
        let mut stream = TcpStream::connect(self.host()).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(30)))
            .unwrap();
        let host = if headers.contains("Host:") {
            String::new()
        } else {
            format!("Host: {}\r\n", self.host())
        };
        let close = if headers.contains("Upgrade") {
            ""
        } else {
            "Connection: close\r\n"
        };
        stream.write_all(format!("{request} HTTP/1.1\r\n{host}{headers}{close}Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes()).unwrap();
        let mut start = [0; 12];
        stream.read_exact(&mut start).unwrap();
        (
            str::from_utf8(&start[9..]).unwrap().parse().unwrap(),
            stream,
        )
    }

    pub fn ask(&self, request: &str, body: &str) -> (u16, String) {
        let (status, stream) = self.open(request, "", body);
        (
            status,
            std::io::read_to_string(stream)
                .unwrap()
                .split_once("\r\n\r\n")
                .unwrap()
                .1
                .into(),
        )
    }

    pub fn set(&self, block: &str, key: &str, value: Value) -> (u16, String) {
        self.ask(
            "POST /api/set",
            &json!({ "block": block, "key": key, "value": value }).to_string(),
        )
    }

    pub fn state(&self) -> Value {
        serde_json::from_str(&self.ask("GET /api/state", "").1).unwrap()
    }

    pub fn watch(&self) -> TcpStream {
        self.open("GET /api/live", UPGRADE, "").1
    }

    pub fn block(&self, name: &str) -> Value {
        self.state()["blocks"]
            .as_array()
            .unwrap()
            .iter()
            .find(|block| block["name"] == name)
            .unwrap()
            .clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child
            .iter_mut()
            .for_each(|child| drop((child.kill(), child.wait())));
    }
}

#[test]
fn foreign_hosts_and_origins_are_refused_and_a_get_changes_nothing() {
    let scratch = Scratch::new();
    let server = Server::demo(&scratch, "--ui 0");
    assert!(server.url.starts_with("http://127.0.0.1:"));
    let (change, before) = (
        r#"{"block":"level","key":"backoff-db","value":30}"#,
        server.ask("GET /api/flowgraph.toml", "").1,
    );
    for foreign in [
        "Host: evil.example\r\n",
        "Host: 127.0.0.1.evil.example\r\n",
        "Origin: http://evil.example\r\n",
        "Origin: null\r\n",
        "Origin: http://127.0.0.1:1\r\n",
    ] {
        for (request, upgrade) in [
            ("GET /", ""),
            ("GET /api/fg/", ""),
            ("POST /api/set", ""),
            ("GET /api/live", UPGRADE),
        ] {
            assert_eq!(
                server
                    .open(
                        request,
                        &format!("{foreign}{upgrade}"),
                        if request.starts_with("POST") {
                            change
                        } else {
                            ""
                        }
                    )
                    .0,
                403,
                "{request} {foreign}"
            );
        }
    }
    assert_eq!(
        server
            .open(
                "GET /api/live",
                &format!("Origin: http://{}\r\n{UPGRADE}", server.host()),
                ""
            )
            .0,
        101
    );
    assert_eq!(
        server
            .open("GET /api/set?block=level&key=backoff-db&value=30", "", "")
            .0,
        405
    );
    assert_eq!(
        server
            .ask(
                "GET /api/fg/0/block/6/call/set/",
                r#"{"String":"backoff-db=30"}"#
            )
            .0,
        200
    );
    assert_eq!(server.open("POST /api/set", "", &" ".repeat(20_000)).0, 413);
    assert_eq!(server.ask("GET /api/flowgraph.toml", "").1, before);
    let watchers: Vec<_> = (0..20)
        .map(|_| server.open("GET /api/live", UPGRADE, ""))
        .collect();
    assert!(
        watchers.iter().filter(|watcher| watcher.0 == 101).count() <= 16 && watchers[19].0 == 503
    );
    scratch.refused(
        &format!("tx live.toml --ui {}", server.host()),
        1,
        "cannot listen",
    );
}

#[test]
fn any_address_but_loopback_needs_its_token() {
    let scratch = Scratch::new();
    let server = Server::demo(&scratch, "--ui 0.0.0.0:0");
    let token = server.url.split_once("?token=").unwrap().1;
    for (request, upgrade) in [
        ("GET /", ""),
        ("GET /api/state?token=wrong", ""),
        ("GET /api/fg/", ""),
        ("GET /api/live", UPGRADE),
    ] {
        assert_eq!(server.open(request, upgrade, "").0, 401, "{request}");
    }
    assert_eq!(server.open(&format!("GET /?token={token}"), "", "").0, 200);
    assert_eq!(
        server
            .open(
                "GET /api/fg/",
                &format!("Authorization: Bearer {token}\r\n"),
                ""
            )
            .0,
        200
    );
    scratch.refused("run live.toml --ui 0 --ui-token short", 2, "at least 8");
}

#[test]
fn changes_take_effect_or_are_refused_and_are_saved_in_a_file_that_runs() {
    let scratch = Scratch::new();
    let server = Server::demo(&scratch, "--ui 0");
    let papr = || {
        server.block("after")["view"]["papr_db"]
            .as_f64()
            .unwrap_or(f64::NAN)
    };
    eventually(|| papr() < 7.0);
    assert_eq!(
        server.set("extend", "threshold-db", json!(99)),
        (
            422,
            r#"{"error":"`threshold-db` must be a number from 0 to 20 dB, not `99`"}"#.into()
        )
    );
    assert_eq!(
        (
            server.set("pace", "rate", json!(1)).0,
            server.set("nothing", "rate", json!(1)).0
        ),
        (422, 404)
    );
    assert_eq!(
        (
            server.set("extend", "threshold-db", json!(9)).0,
            server.set("reserve", "bypass", json!(true)).0
        ),
        (200, 200)
    );
    eventually(|| papr() > 8.3);
    scratch.write("saved.toml", server.ask("GET /api/flowgraph.toml", "").1);
    let report = scratch.json("run saved.toml --duration 0.2");
    assert!(
        report["blocks"]["extend"]["method"] == "extend:threshold-db=9"
            && number(&report["after"]["papr_db"]) > 8.3
    );
}

#[test]
fn a_library_user_gets_futuresdrs_routes_which_answer_for_finished_blocks() -> anyhow::Result<()> {
    use futuresdr::blocks::{NullSink, VectorSource};
    use futuresdr::prelude::{Flowgraph, connect};
    let (source, level, sink) = (
        VectorSource::<C32>::new(vec![C32::ONE; 100]),
        lowcrest::blocks::Level::new("")?,
        NullSink::<C32>::new(),
    );
    let ui = lowcrest::Ui::new()
        .chain(["source", "level", "sink"])
        .block("level", level.monitor())
        .serve("0")?;
    let server = Server {
        url: ui.url().into(),
        child: None,
    };
    let call = |handler: &str, message: &str| {
        serde_json::from_str::<Pmt>(
            &server
                .ask(&format!("POST /api/fg/0/block/1/call/{handler}/"), message)
                .1,
        )
        .unwrap()
    };
    assert_eq!(
        (
            call("set", r#"{"String":"backoff-db=20"}"#),
            call("set", r#"{"F32":1}"#)
        ),
        (Pmt::Ok, Pmt::InvalidValue)
    );
    let mut fg = Flowgraph::new();
    connect!(fg, source > level > sink);
    lowcrest::blocks::runtime().run(fg)?;
    assert_eq!(server.ask("GET /api/fg/", "").1, "[0]");
    let description: FlowgraphDescription =
        serde_json::from_str(&server.ask("GET /api/fg/0/", "").1)?;
    assert_eq!(
        (
            description.blocks[1].type_name.as_str(),
            description.stream_edges.len()
        ),
        ("Level", 2)
    );
    assert!(
        matches!(call("get", r#""Null""#), Pmt::MapStrPmt(readings) if matches!(readings["gain_db"], Pmt::F64(db) if (db + 20.0).abs() < 1e-5))
    );
    assert_eq!(
        (
            server.ask("GET /api/fg/0/block/1/", "").0,
            server.ask("GET /api/fg/0/block/9/", "").0,
            server.ask("GET /api/fg/1/", "").0
        ),
        (200, 400, 400)
    );
    Ok(())
}

#[test]
#[ignore = "needs Chromium, `npm ci` in tests/browser, SoapySDR and a C++ compiler"]
fn the_page_works_in_a_browser() {
    let scratch = crate::radio::with_radio();
    scratch.copy_in("flowgraphs/live.toml", "live.toml");
    scratch.copy_in("flowgraphs/predistort.toml", "predistort.toml");
    scratch.copy_in("assets/sample.cs16", "sample.cs16");
    succeeded(
        scratch
            .program("node")
            .arg(format!("{ROOT}/tests/browser/page.js"))
            .output()
            .unwrap(),
        "the browser test",
    );
}

/// The payload's checksum at the receiver proves that no sample was lost or repeated.
#[cfg(target_os = "linux")]
#[test]
#[ignore = "takes LOWCREST_SOAK_SECONDS, or ten minutes"]
fn a_long_run_with_stalled_clients_and_constant_changes_loses_nothing() {
    let seconds: u64 =
        std::env::var("LOWCREST_SOAK_SECONDS").map_or(600, |text| text.parse().unwrap());
    let (scratch, options) = (Scratch::new(), "--method extend --method tr");
    // 42 carriers of four bits in 80 samples, at 2 MS/s.
    let bytes = seconds * 2_000_000 / 80 * 21;
    std::fs::File::create(scratch.path("payload"))
        .unwrap()
        .set_len(bytes)
        .unwrap();
    let mut server =
        Server::start(&mut scratch.command(&format!("tx payload -o - {options} --rate 2M --ui 0")));
    let (started, child) = (Instant::now(), server.child.as_mut().unwrap());
    let receiver = scratch
        .command(&format!("rx - -o /dev/null {options} --json"))
        .stdin(Stdio::from(child.stdout.take().unwrap()))
        .spawn()
        .unwrap();
    let statm = format!("/proc/{}/statm", child.id());
    let _stalled = server.open("GET /api/live", UPGRADE, "");
    let readers = [(); 2]
        .map(|()| server.open("GET /api/live", UPGRADE, "").1)
        .map(|mut stream| {
            std::thread::spawn(move || {
                std::io::copy(&mut stream, &mut std::io::sink())
                    .map(drop)
                    .is_ok()
            })
        });
    let (mut dice, mut resident) = (Dice(1), Vec::new());
    while started.elapsed().as_secs() < seconds - 2 {
        let (block, key, value) = match dice.roll() % 4 {
            0 => (
                "reducer",
                "method",
                json!(
                    ["none", "extend", "derandomize:rotations=1,flips=0"][dice.roll() as usize % 3]
                ),
            ),
            1 => ("reducer2", "threshold-db", json!(6 + dice.roll() % 3)),
            2 => ("reducer2", "iterations", json!(1 + dice.roll() % 8)),
            _ => ("reducer", "bypass", json!(dice.roll().is_multiple_of(2))),
        };
        assert_eq!(server.set(block, key, value).0, 200);
        resident.push(
            4096 * std::fs::read_to_string(&statm)
                .unwrap()
                .split(' ')
                .nth(1)
                .unwrap()
                .parse::<u64>()
                .unwrap(),
        );
        std::thread::sleep(Duration::from_millis(50));
    }
    assert!(readers.iter().all(|reader| !reader.is_finished()));
    let report: Value =
        serde_json::from_str(&succeeded(receiver.wait_with_output().unwrap(), "rx")).unwrap();
    assert_eq!(report["blocks"]["sink"]["bytes"], bytes);
    let [early, late] = [1, 3].map(|quarter| {
        resident
            .chunks(resident.len() / 4)
            .nth(quarter)
            .unwrap()
            .iter()
            .max()
            .unwrap()
            >> 20
    });
    println!(
        "{} changes in {:.1} s; at most {early} MiB in the second quarter, and {late} MiB in the last",
        resident.len(),
        started.elapsed().as_secs_f64()
    );
    assert!(late <= early + 8);
}
