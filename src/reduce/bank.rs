//! Shares a batch of independent jobs among the cores.
//!
//! The calling thread works too. The other threads are its *helpers*.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};
use std::time::Instant;

use rayon::{ThreadPool, ThreadPoolBuilder};

/// A sleeping core can take milliseconds to wake, especially in a virtual machine. So after a
/// batch, threads spin for a third of the time that it took, up to this limit.
const MAX_SPIN_US: u64 = 4000;

/// A batch must wait for helpers that wake late. If that loses more time than they have saved, the
/// bank backs off: it works without them for this multiple of the loss.
const BACKOFF_FACTOR: u64 = 20;
/// The most saved time that can be set against later losses.
const MAX_SAVED_US: u64 = 100_000;

/// The number of batches that all banks have started.
static BATCHES: AtomicU64 = AtomicU64::new(0);
/// The time until which helpers spin, waiting for the next batch.
static SPIN_UNTIL_US: AtomicU64 = AtomicU64::new(0);

/// One thread fewer than rayon's own pool, since the caller works too. `None` if they cannot be
/// started.
static HELPERS: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    ThreadPoolBuilder::new()
        .num_threads(rayon::current_num_threads() - 1)
        .thread_name(|_| "lowcrest-help".into())
        .build()
        .ok()
});

fn now_us() -> u64 {
    static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
    EPOCH.elapsed().as_micros() as u64
}

/// Keeps this thread awake until `done`, or until the deadline.
fn spin_until(deadline_us: u64, done: impl Fn() -> bool) {
    while !done() && now_us() < deadline_us {
        std::thread::yield_now();
    }
}

/// What one thread knows when it finds no more jobs.
struct Finished {
    spin_until_us: u64,
    /// How long the whole batch would have taken at this thread's speed. `None` if it did no job.
    serial_estimate_us: Option<u64>,
}

/// One worker for each thread. A worker holds the state that jobs reuse, such as FFT plans.
pub struct Bank<W> {
    workers: Vec<W>,
    /// The time that the helpers have saved, less the time that they have lost.
    saved_us: u64,
    backoff_until_us: u64,
}

impl<W: Send> Bank<W> {
    pub fn new<E>(plan: impl FnMut() -> Result<W, E>) -> Result<Self, E> {
        let workers = std::iter::repeat_with(plan)
            .take(rayon::current_num_threads())
            .collect::<Result<_, E>>()?;
        Ok(Self {
            workers,
            saved_us: 0,
            backoff_until_us: 0,
        })
    }

    pub fn workers(&self) -> &[W] {
        &self.workers
    }

    /// Runs `work` on every job. A job's result must not depend on which worker takes it.
    pub fn run<J: Send>(
        &mut self,
        jobs: impl ExactSizeIterator<Item = J> + Send,
        work: impl Fn(&mut W, J) + Sync,
    ) {
        let (own_worker, other_workers) = self
            .workers
            .split_first_mut()
            .expect("a thread pool has a thread");
        let job_count = jobs.len();
        let start_us = now_us();
        let helpers = if start_us < self.backoff_until_us {
            0
        } else {
            other_workers.len().min(job_count.saturating_sub(1))
        };
        // The pool's threads start only when they are first needed.
        let pool = if helpers > 0 { HELPERS.as_ref() } else { None };
        let Some(pool) = pool else {
            for job in jobs {
                work(own_worker, job);
            }
            return;
        };

        let queue = Mutex::new(jobs);
        let busy_helpers = AtomicUsize::new(helpers);
        let batch = BATCHES.fetch_add(1, Relaxed) + 1;
        let next_job = || queue.lock().ok()?.next();
        let work_until_empty = |worker: &mut W| {
            let joined_us = now_us();
            let mut jobs_done = 0;
            while let Some(job) = next_job() {
                work(worker, job);
                jobs_done += 1;
            }
            let end_us = now_us();
            let deadline_us = end_us + ((end_us - start_us) / 3).min(MAX_SPIN_US);
            Finished {
                spin_until_us: SPIN_UNTIL_US
                    .fetch_max(deadline_us, Relaxed)
                    .max(deadline_us),
                serial_estimate_us: ((end_us - joined_us) * job_count as u64)
                    .checked_div(jobs_done),
            }
        };
        let serial_estimate_us = pool.in_place_scope(|scope| {
            for worker in &mut other_workers[..helpers] {
                scope.spawn(|_| {
                    let deadline_us = work_until_empty(worker).spin_until_us;
                    // The helper spins outside the scope, so that the caller need not wait for it.
                    let next_batch_started = move || BATCHES.load(Relaxed) != batch;
                    pool.spawn(move || spin_until(deadline_us, next_batch_started));
                    busy_helpers.fetch_sub(1, Relaxed);
                });
            }
            let finished = work_until_empty(own_worker);
            spin_until(finished.spin_until_us, || busy_helpers.load(Relaxed) == 0);
            finished.serial_estimate_us
        });
        self.update_backoff(start_us, serial_estimate_us);
    }

    /// Compares the batch that has just ended with the time that one thread would have needed.
    fn update_backoff(&mut self, start_us: u64, serial_estimate_us: Option<u64>) {
        let end_us = now_us();
        let elapsed_us = end_us - start_us;
        let budget_us = self.saved_us + serial_estimate_us.unwrap_or(elapsed_us);
        self.saved_us = budget_us.saturating_sub(elapsed_us).min(MAX_SAVED_US);
        self.backoff_until_us = end_us + BACKOFF_FACTOR * elapsed_us.saturating_sub(budget_us);
    }
}

/// Symbols in one job: enough that taking a job from the queue costs little compared with doing it.
pub fn symbols_per_job(fft: usize) -> usize {
    (256 / fft).max(1)
}

#[test]
fn every_job_is_done_once_with_helpers_or_without() {
    let mut bank = Bank::new(|| Ok::<_, ()>(0)).unwrap();
    for (count, backoff_until_us) in [(0, 0), (1, 0), (1000, 0), (1000, u64::MAX), (2, 0)] {
        let mut done = vec![0; count];
        bank.backoff_until_us = backoff_until_us;
        bank.run(done.iter_mut(), |jobs, done| {
            *jobs += 1;
            *done += 1;
        });
        assert!(done.iter().all(|&done| done == 1));
    }
    assert_eq!(bank.workers().iter().sum::<usize>(), 2003);
}
