//! Describes a flowgraph to the page, and starts and stops its server.

use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::sync::Arc;

use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::sync::oneshot;

use super::diagram::Diagram;
use super::observer::Observer;
use super::site::Site;
use super::{guard, listener, routes, state};
use crate::blocks::Monitor;
use crate::error::{About, Result, failed, usage};
use crate::notice::Notice;
use crate::sync::lock;

/// How often the page is sent a new state.
const PERIOD: Duration = Duration::from_millis(250);
/// How long clients get to take the last state.
const SHUTDOWN_DELAY: Duration = Duration::from_millis(700);
/// A client that has asked for the state within this time is waited for too.
const POLLED: Duration = Duration::from_secs(2);
const SHORTEST_TOKEN: usize = 8;

/// Describes a flowgraph to the web UI, and serves it.
///
/// The page shows each block's throughput and settings, and plots of any stream that leaves one of our blocks.
/// Meters called `before` and `after` are compared. The server also answers FutureSDR's REST routes under
/// `/api/fg/`, with blocks numbered in the order in which they are named here.
///
/// ```
/// use lowcrest::Ui;
/// use lowcrest::blocks::{Amplifier, PaprMeter};
///
/// let (amplifier, meter) = (Amplifier::new("backoff-db=6")?, PaprMeter::new("")?);
/// let server = Ui::new()
///     .block("amplifier", amplifier.monitor())
///     .block("after", meter.monitor())
///     .chain(["my source", "amplifier", "after", "my sink"])
///     .serve("127.0.0.1:0")?;
/// println!("open {}", server.url());
/// // ... connect the blocks, and run the flowgraph while `server` lives ...
/// # Ok::<(), lowcrest::Error>(())
/// ```
#[derive(Debug, Default)]
pub struct Ui {
    diagram: Diagram,
    token: Option<String>,
}

impl Ui {
    /// A flowgraph with no blocks yet.
    pub fn new() -> Self {
        Self::default()
    }

    fn place(&mut self, name: &str) -> usize {
        self.diagram.index_of(name).unwrap_or_else(|| {
            self.diagram.blocks.push((name.into(), None));
            self.diagram.blocks.len() - 1
        })
    }

    /// Names one of our blocks.
    pub fn block(mut self, name: &str, monitor: Monitor) -> Self {
        let index = self.place(name);
        self.diagram.blocks[index].1 = Some(monitor);
        self
    }

    /// Says that each of these blocks feeds the next. A name with no monitor is drawn as a plain box.
    pub fn chain<'a>(mut self, names: impl IntoIterator<Item = &'a str>) -> Self {
        let blocks: Vec<usize> = names.into_iter().map(|name| self.place(name)).collect();
        self.diagram
            .edges
            .extend(blocks.windows(2).map(|pair| (pair[0], pair[1])));
        self
    }

    /// Asks this token of every client: at least eight letters, digits, `-` or `_`. On any address but loopback
    /// a token is always asked, and a random one is made if none is given.
    pub fn token(mut self, token: &str) -> Self {
        self.token = Some(token.into());
        self
    }

    /// Serves the page at `address`, which is `HOST:PORT`, or a port on loopback. Port 0 takes any free one.
    pub fn serve(self, address: &str) -> Result<UiServer> {
        self.serve_on(Bound::new(address)?, false)
    }

    /// A run that `is_supervised` has not ended before [`UiServer::end`] says so.
    pub(crate) fn serve_on(mut self, bound: Bound, is_supervised: bool) -> Result<UiServer> {
        let local = bound.local;
        self.token.iter().try_for_each(|token| check_token(token))?;
        if self.token.is_none() && !local.ip().is_loopback() {
            let mut bytes = [0; 16];
            getrandom::fill(&mut bytes).map_err(|error| failed!("making a token: {error}"))?;
            self.token = Some(format!("{:032x}", u128::from_le_bytes(bytes)));
        }
        let shown = if local.ip().is_unspecified() {
            SocketAddr::new(std::net::Ipv4Addr::LOCALHOST.into(), local.port())
        } else {
            local
        };
        let url = format!(
            "http://{shown}/{}",
            self.token
                .as_ref()
                .map_or(String::new(), |token| format!("?token={token}"))
        );
        let guard = guard::Guard {
            bound: local.ip(),
            host: bound.host,
            token: self.token,
        };
        let site = Arc::new(Site::new(self.diagram, is_supervised));
        let mut observer = Observer::new(site.clone());
        state::publish(&mut observer, false);
        let router = routes::router(site.clone(), guard);
        let (quit, quitting) = oneshot::channel::<()>();
        let (end, ending) = channel::<()>();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(4)
            .build()
            .about("starting the UI")?;
        let listener = runtime
            .block_on(async { listener::Limited::new(bound.listener) })
            .about("starting the UI")?;
        let serving = std::thread::spawn(move || {
            runtime.spawn(axum::serve(listener, router).into_future());
            drop(runtime.block_on(quitting));
        });
        let observing = std::thread::spawn(move || {
            while ending.recv_timeout(PERIOD) == Err(RecvTimeoutError::Timeout) {
                state::publish(&mut observer, false);
            }
            state::publish(&mut observer, true);
            let is_polled =
                lock(&observer.site.last_asked).is_some_and(|asked| asked.elapsed() < POLLED);
            if is_polled || observer.site.state.receiver_count() > 0 {
                std::thread::sleep(SHUTDOWN_DELAY);
            }
            drop(quit);
        });
        Ok(UiServer {
            url,
            site,
            end: Some(end),
            threads: vec![observing, serving],
        })
    }
}

pub fn check_token(token: &str) -> Result<()> {
    let valid = token.len() >= SHORTEST_TOKEN
        && token
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if valid {
        Ok(())
    } else {
        Err(usage!(
            "the UI's token is at least {SHORTEST_TOKEN} letters, digits, - or _"
        ))
    }
}

/// An address that is ours, so that a run need not start to find that it is taken.
pub struct Bound {
    listener: TcpListener,
    local: SocketAddr,
    /// The host as it was written.
    host: String,
}

impl Bound {
    pub fn new(address: &str) -> Result<Self> {
        let (host, port) = address.rsplit_once(':').unwrap_or(("", address));
        let host = if host.is_empty() { "127.0.0.1" } else { host };
        let found = format!("{host}:{port}")
            .to_socket_addrs()
            .ok()
            .and_then(|mut found| found.next());
        let wanted = found.ok_or_else(|| {
            usage!("`{address}` is no address for the UI; give a port, or HOST:PORT")
        })?;
        let listener = TcpListener::bind(wanted).map_err(|error| {
            failed!("the UI cannot listen on {wanted} ({error}); choose another port, or 0 for any")
        })?;
        Ok(Self {
            local: listener.local_addr().about("starting the UI")?,
            listener,
            host: host.to_lowercase(),
        })
    }
}

/// A running web UI. Dropping it tells the page that the run has ended, and stops the server.
pub struct UiServer {
    url: String,
    site: Arc<Site>,
    end: Option<Sender<()>>,
    threads: Vec<JoinHandle<()>>,
}

impl UiServer {
    /// The page's address, with the token if there is one.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Shows these beside the blocks' own notices, in place of the last that were given.
    pub(crate) fn tell(&self, notices: Vec<Notice>) {
        lock(&self.site.told).notices = notices;
    }

    pub(crate) fn end(self, failure: Option<String>) {
        lock(&self.site.told).failure = failure;
    }
}

impl std::fmt::Debug for UiServer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("UiServer").field("url", &self.url).finish()
    }
}

impl Drop for UiServer {
    fn drop(&mut self) {
        self.end = None;
        self.threads
            .drain(..)
            .for_each(|thread| drop(thread.join()));
    }
}
