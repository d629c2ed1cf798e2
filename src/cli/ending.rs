//! Ends the command on a signal, or at a limit of the machine, with its cause told and no part of a file left.
//!
//! A thread counts down from the first signal, and then ends the process wherever the rest of it is. Work that
//! has something to wind up asks for more time with [`allow`].

use std::ffi::c_int;
use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::thread::sleep;
use std::time::Duration;

use crate::error::{About, Error, Result, failed};
use crate::iq::Temporary;

/// The time to end in good order after a signal, unless more is allowed.
pub const GRACE: Duration = Duration::from_millis(400);
const STEP: Duration = Duration::from_millis(50);
/// This many signals end the process as it stands.
const MOST_SIGNALS: usize = 4;
const NO_MEMORY: &str =
    "there is not enough memory; free some, or raise `ulimit -v` or `ulimit -d`";
const NO_FILE: &str = "; no file was written or changed";

static SIGNALS: AtomicUsize = AtomicUsize::new(0);
static STEPS_LEFT: AtomicU64 = AtomicU64::new(0);

pub fn signals() -> usize {
    SIGNALS.load(SeqCst)
}

/// Takes one signal as the ordinary end of an endless stream.
pub fn forgive_signal() {
    SIGNALS.fetch_sub(1, SeqCst);
}

/// Lets the process live this long after a signal, or from now if one has come.
pub fn allow(time: Duration) {
    STEPS_LEFT.store(time.div_duration_f64(STEP) as u64, SeqCst);
}

pub fn interrupted(writes_files: bool) -> Error {
    failed!("interrupted{}", if writes_files { NO_FILE } else { "" })
}

/// Gives files their names by `name_all`, unless a signal has come. One that comes meanwhile waits.
pub fn commit(name_all: impl FnOnce() -> Result<()>) -> Result<()> {
    allow(Duration::from_secs(3));
    let named = match signals() {
        0 => name_all(),
        _ => Err(interrupted(true)),
    };
    allow(GRACE);
    named
}

/// Ends the process from any thread. It allocates nothing, and waits for no reader.
fn abandon(cause: &str) -> ! {
    static IS_ENDING: AtomicBool = AtomicBool::new(false);
    extern "C" fn exit(_: c_int) {
        // SAFETY: it has no preconditions.
        unsafe { libc::_exit(1) }
    }
    if IS_ENDING.swap(true, SeqCst) {
        sleep(Duration::from_secs(3));
    } else {
        let files = if Temporary::remove_all() { NO_FILE } else { "" };
        #[cfg(unix)]
        {
            handle(libc::SIGALRM, exit);
            // SAFETY: it has no preconditions.
            unsafe { libc::alarm(1) };
        }
        let clear_bar = if io::stderr().is_terminal() {
            "\r\x1b[K"
        } else {
            ""
        };
        for text in [clear_bar, "error: ", cause, files, "\n"] {
            // SAFETY: the pointer and the length are those of `text`.
            unsafe { libc::write(2, text.as_ptr().cast(), text.len() as _) };
        }
    }
    // SAFETY: it has no preconditions.
    unsafe { libc::_exit(1) }
}

/// A signal that was ignored at the start, as under `nohup`, stays ignored.
fn handle(signal: c_int, handler: extern "C" fn(c_int)) {
    // SAFETY: the handlers here neither allocate nor wait for a lock.
    unsafe {
        if libc::signal(signal, libc::SIG_IGN) != libc::SIG_IGN {
            libc::signal(signal, handler as libc::sighandler_t);
        }
    }
}

/// Ends the process if there is no room for a few more stacks and buffers.
extern "C" fn end_if_memory_is_short(_: c_int) {
    #[cfg(unix)]
    // SAFETY: the mapping is new, and nothing uses it.
    unsafe {
        let (size, access) = (64 << 20, libc::PROT_READ | libc::PROT_WRITE);
        let flags = libc::MAP_PRIVATE | libc::MAP_ANON;
        match libc::mmap(std::ptr::null_mut(), size, access, flags, -1, 0) {
            libc::MAP_FAILED => abandon(NO_MEMORY),
            room => libc::munmap(room, size),
        };
    }
}

/// Libraries panic when they get no thread. FutureSDR also does when it gets no buffer, which is a mapped file.
fn explain_panics() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        end_if_memory_is_short(0);
        // Another thread may have held the address space for only a moment.
        if panic
            .payload_as_str()
            .is_some_and(|text| text.contains("spawn") && text.contains("thread"))
        {
            abandon(
                "a thread cannot start: there is not enough memory, or there are too many threads",
            );
        }
        if panic
            .location()
            .is_some_and(|at| at.file().ends_with("circular.rs"))
        {
            let folder = std::env::temp_dir();
            abandon(&match tempfile::tempfile_in(&folder) {
                Err(error) => format!("the stream's buffers cannot be made in {} ({}); set TMPDIR to a folder that can be written", folder.display(), error.kind()),
                Ok(_) => "the stream's buffers are files in TMPDIR, and they are too large for the limit on a file's size or on memory; raise `ulimit -f` or `ulimit -v`".into(),
            });
        }
        usual(panic);
    }));
}

/// Adds the likely cause to the system's words for a thread that cannot start.
pub fn explain(error: Error) -> Error {
    let try_again = io::Error::from_raw_os_error(libc::EAGAIN).to_string();
    match error {
        Error::Failed(text) if text.contains("thread") && text.contains(&try_again) => {
            failed!("{text}; there is not enough memory, or there are too many threads")
        }
        error => error,
    }
}

/// For the command's allocator, when the system has refused it.
pub fn out_of_memory() -> ! {
    abandon(NO_MEMORY)
}

/// Takes over signals and panics, for the rest of the process.
pub fn take_charge() -> Result<()> {
    extern "C" fn count(_: c_int) {
        SIGNALS.fetch_add(1, SeqCst);
    }
    explain_panics();
    allow(GRACE);
    handle(libc::SIGINT, count);
    handle(libc::SIGTERM, count);
    // The C library aborts when it has no memory for a new thread's own data.
    handle(libc::SIGABRT, end_if_memory_is_short);
    #[cfg(unix)]
    {
        handle(libc::SIGHUP, count);
        // SAFETY: it installs no code. A write past `ulimit -f` then fails as any other does.
        unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    }
    let count_down = || {
        while signals() == 0 || signals() < MOST_SIGNALS && STEPS_LEFT.fetch_sub(1, SeqCst) > 0 {
            sleep(STEP);
        }
        abandon("interrupted")
    };
    let thread = std::thread::Builder::new().stack_size(1 << 17);
    thread
        .spawn(count_down)
        .map(drop)
        .about("starting a thread")
}
