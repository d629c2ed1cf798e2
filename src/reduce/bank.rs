//! Shares a batch of independent jobs among the cores. Times are in microseconds.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};
use std::time::Instant;

use rayon::{ThreadPool, ThreadPoolBuilder};

/// A core that sleeps can take milliseconds to wake, above all in a virtual machine. So after a batch, threads stay
/// awake for a third of the time that it took, and for this long at most.
const AWAKE: u64 = 4000;

/// A batch must wait for helpers that wake late. If that loses more time than they have saved, the bank works alone for
/// this many times the loss. Savings count up to a limit.
const SHUN: u64 = 20;
const MOST_SAVED: u64 = 100_000;

/// The batches begun by all banks, and the time until which helpers wait for the next.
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
pub struct Bank<W> {
    workers: Vec<W>,
    saved: u64,
    alone_until: u64,
}

impl<W: Send> Bank<W> {
    pub fn new<E>(plan: impl FnMut() -> Result<W, E>) -> Result<Self, E> {
        let workers = std::iter::repeat_with(plan)
            .take(rayon::current_num_threads())
            .collect::<Result<_, E>>()?;
        Ok(Self {
            workers,
            saved: 0,
            alone_until: 0,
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
        let (own, others) = self
            .workers
            .split_first_mut()
            .expect("a thread pool has a thread");
        let (count, started) = (jobs.len(), micros());
        let helpers = if started < self.alone_until {
            0
        } else {
            others.len().min(count.saturating_sub(1))
        };
        let Some(pool) = (helpers > 0).then(|| HELPERS.as_ref()).flatten() else {
            return jobs.for_each(|job| work(own, job));
        };
        let (jobs, helping, batch) = (
            Mutex::new(jobs),
            AtomicUsize::new(helpers),
            BATCHES.fetch_add(1, Relaxed) + 1,
        );
        // Gives the time until which to stay awake, and how long the batch would have taken this thread alone.
        let drain = |worker: &mut W| {
            let (began, mut done) = (micros(), 0);
            while let Some(job) = jobs.lock().ok().and_then(|mut jobs| jobs.next()) {
                work(worker, job);
                done += 1;
            }
            let now = micros();
            let until = now + ((now - started) / 3).min(AWAKE);
            (
                AWAKE_UNTIL.fetch_max(until, Relaxed).max(until),
                ((now - began) * count as u64).checked_div(done),
            )
        };
        let alone = pool.in_place_scope(|scope| {
            for worker in &mut others[..helpers] {
                scope.spawn(|_| {
                    let until = drain(worker).0;
                    pool.spawn(move || stay_awake(until, || BATCHES.load(Relaxed) != batch));
                    helping.fetch_sub(1, Relaxed);
                });
            }
            let (until, alone) = drain(own);
            stay_awake(until, || helping.load(Relaxed) == 0);
            alone
        });
        let now = micros();
        let taken = now - started;
        let allowed = self.saved + alone.unwrap_or(taken);
        self.saved = allowed.saturating_sub(taken).min(MOST_SAVED);
        self.alone_until = now + SHUN * taken.saturating_sub(allowed);
    }
}

/// Symbols in one job: enough that taking the job costs nothing beside doing it.
pub fn symbols_per_job(fft: usize) -> usize {
    (256 / fft).max(1)
}

#[test]
fn every_job_is_done_once_with_helpers_or_without() {
    let mut bank = Bank::new(|| Ok::<_, ()>(0)).unwrap();
    for (count, alone_until) in [(0, 0), (1, 0), (1000, 0), (1000, u64::MAX), (2, 0)] {
        let mut done = vec![0; count];
        bank.alone_until = alone_until;
        bank.run(done.iter_mut(), |jobs, done| {
            (*jobs, *done) = (*jobs + 1, *done + 1)
        });
        assert!(done.iter().all(|&done| done == 1));
    }
    assert_eq!(bank.workers().iter().sum::<usize>(), 2003);
}
