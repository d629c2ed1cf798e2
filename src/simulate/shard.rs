//! Runs a plan, or one shard of it, and adds shards up.

use serde::{Deserialize, Serialize};

use super::case::Case;
use super::plan::Plan;
use super::results::{Results, Row};
use super::sizes::CHUNK;
use super::tally::Tally;
use super::worker::{Simulator, calibrated_case};
use crate::error::{Result, usage};
use crate::reduce::bank::Bank;

const FORMAT: u32 = 1;

/// The sums from some or all of a plan's symbols.
#[derive(Serialize, Deserialize)]
pub struct Part {
    format: u32,
    version: String,
    pub plan: Plan,
    /// Shard number, from 1, and the number of shards.
    shard: (u64, u64),
    tallies: Vec<Tally>,
}

impl Plan {
    fn cases(&self) -> Result<Vec<Case>> {
        self.methods
            .iter()
            .map(|method| calibrated_case(self, method))
            .collect()
    }

    /// Runs shard `shard.0` of `shard.1`, telling `progress` of each batch of symbols done.
    pub fn run(&self, shard: (u64, u64), progress: impl Fn(u64) + Sync) -> Result<Part> {
        let mut tallies = Vec::new();
        for case in self.cases()? {
            let mut bank = Bank::new(|| Simulator::new(self, &case))?;
            let chunks = (shard.0 as usize - 1..self.symbols.div_ceil(CHUNK) as usize)
                .step_by(shard.1 as usize);
            bank.run(chunks, |worker, chunk| {
                let symbols = chunk as u64 * CHUNK..self.symbols.min((chunk as u64 + 1) * CHUNK);
                if worker.failure.is_none() {
                    worker.failure = worker.run(symbols.clone()).err();
                }
                progress(symbols.end - symbols.start);
            });
            let mut total = Tally::new(&case, self);
            for worker in bank.workers() {
                if let Some(failure) = &worker.failure {
                    return Err(failure.clone());
                }
                total.add(&worker.tally)?;
            }
            tallies.push(total);
        }
        Ok(Part {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            plan: self.clone(),
            shard,
            tallies,
        })
    }
}

impl Part {
    /// The results of a whole run, from each of its shards once.
    pub fn merge(mut parts: Vec<Part>, probability: Option<f64>) -> Result<Results> {
        parts.sort_by_key(|part| part.shard);
        let Some(first) = parts.first() else {
            return Err(usage!("there are no shards to merge"));
        };
        let plan = &first.plan;
        let count = first.shard.1;
        if parts.iter().any(|part| {
            (part.format, &part.version, &part.plan, part.shard.1)
                != (FORMAT, &first.version, plan, count)
        }) {
            return Err(usage!(
                "the shards are not of one run: their options or versions differ"
            ));
        }
        if let Some(pair) = parts.windows(2).find(|pair| pair[0].shard == pair[1].shard) {
            return Err(usage!("shard {}/{count} is given twice", pair[0].shard.0));
        }
        if let Some(missing) = (1..=count).find(|&i| {
            parts
                .get(i as usize - 1)
                .is_none_or(|part| part.shard.0 != i)
        }) {
            return Err(usage!("shard {missing}/{count} is missing"));
        }
        let probability = plan.probability(probability)?;
        let mut methods = Vec::new();
        for (i, case) in plan.cases()?.iter().enumerate() {
            let mut total = Tally::new(case, plan);
            for tally in parts.iter().filter_map(|part| part.tallies.get(i)) {
                total.add(tally)?;
            }
            if total.symbols != plan.symbols {
                return Err(usage!(
                    "the shards are damaged: they hold {} of {} symbols",
                    total.symbols,
                    plan.symbols
                ));
            }
            methods.push(Row::new(case, plan, &total, probability));
        }
        Ok(Results {
            layout: plan.layout.clone(),
            symbols: plan.symbols,
            seed: plan.seed,
            probability,
            amplifier: plan.amplifier.clone(),
            methods,
        })
    }
}
