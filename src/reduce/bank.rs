//! Shares a batch of independent jobs among the cores.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// A core that sleeps can take milliseconds to wake, above all in a virtual machine. So after a batch, threads stay
/// awake for a third of the time that it took, and for this long at most.
const AWAKE: Duration = Duration::from_millis(4);

/// The batches begun by all banks, and the time until which helpers wait for the next, in microseconds.
static BATCHES: AtomicU64 = AtomicU64::new(0);
static AWAKE_UNTIL: AtomicU64 = AtomicU64::new(0);

/// One thread fewer than rayon's own pool, since the caller works too. `None` if they cannot be started.
static HELPERS: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    ThreadPoolBuilder::new()
        .num_threads(rayon::current_num_threads() - 1)
        .thread_name(|_| "lowcrest-help".into())
        .build()
        .ok()
});

fn micros() -> u64 {
    static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
    EPOCH.elapsed().as_micros() as u64
}

fn stay_awake(until: u64, done: impl Fn() -> bool) {
    while !done() && micros() < until {
        std::thread::yield_now();
    }
}

/// One planned worker for each thread.
pub struct Bank<W>(Vec<W>);

impl<W: Send> Bank<W> {
    pub fn new<E>(plan: impl FnMut() -> Result<W, E>) -> Result<Self, E> {
        std::iter::repeat_with(plan).take(rayon::current_num_threads()).collect::<Result<_, E>>().map(Self)
    }

    pub fn workers(&self) -> &[W] {
        &self.0
    }

    /// Runs `work` on every job. A job's result must not depend on which worker takes it.
    pub fn run<J: Send>(&mut self, jobs: impl ExactSizeIterator<Item = J> + Send, work: impl Fn(&mut W, J) + Sync) {
        let (own, others) = self.0.split_first_mut().expect("a thread pool has a thread");
        let helpers = others.len().min(jobs.len().saturating_sub(1));
        let Some(pool) = (helpers > 0).then(|| HELPERS.as_ref()).flatten() else {
            return jobs.for_each(|job| work(own, job));
        };
        let (jobs, helping) = (Mutex::new(jobs), AtomicUsize::new(helpers));
        let (started, batch) = (micros(), BATCHES.fetch_add(1, Relaxed) + 1);
        // Gives the time until which to stay awake.
        let drain = |worker: &mut W| {
            while let Some(job) = jobs.lock().ok().and_then(|mut jobs| jobs.next()) {
                work(worker, job);
            }
            let now = micros();
            let until = now + ((now - started) / 3).min(AWAKE.as_micros() as u64);
            AWAKE_UNTIL.fetch_max(until, Relaxed).max(until)
        };
        // The caller takes jobs too, so a helper that wakes late on a busy machine costs little.
        pool.in_place_scope(|scope| {
            for worker in &mut others[..helpers] {
                scope.spawn(|_| {
                    let until = drain(worker);
                    pool.spawn(move || stay_awake(until, || BATCHES.load(Relaxed) != batch));
                    helping.fetch_sub(1, Relaxed);
                });
            }
            stay_awake(drain(own), || helping.load(Relaxed) == 0);
        });
    }
}

/// Symbols in one job: enough that taking the job costs nothing beside doing it.
pub fn symbols_per_job(fft: usize) -> usize {
    (256 / fft).max(1)
}
