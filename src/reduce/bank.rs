//! Shares a batch of independent jobs among the cores.

use std::sync::Mutex;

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
        let helpers = jobs.len().saturating_sub(1);
        let jobs = Mutex::new(jobs);
        let drain = |worker: &mut W| {
            while let Some(job) = jobs.lock().ok().and_then(|mut jobs| jobs.next()) {
                work(worker, job);
            }
        };
        let (own, others) = self.0.split_first_mut().expect("a thread pool has a thread");
        // The caller works too, so a helper that wakes late on a busy machine costs little.
        rayon::in_place_scope(|scope| {
            for worker in others.iter_mut().take(helpers) {
                scope.spawn(|_| drain(worker));
            }
            drain(own);
        });
    }
}

/// Symbols in one job: enough that taking the job costs nothing beside doing it.
pub fn symbols_per_job(fft: usize) -> usize {
    (256 / fft).max(1)
}
