//! Fits the memoryless curves to a capture.

use serde::Serialize;

use crate::amplifier::AmplifierModel;
use crate::amplifier::model::{Curve, Model};
use crate::dsp::envelope::energy;
use crate::dsp::{C32, C64};
use crate::measure::evm::Sums;
use crate::settings::Choice;
use crate::units::{db, power};

#[derive(Debug, Clone, Serialize)]
pub struct CurveFit {
    /// The model, as `--amplifier` takes it, or `linear`.
    pub amplifier: String,
    /// Its small-signal gain, which the amplifier block leaves out.
    pub gain_db: f64,
    /// Error power over output power, on the samples that it was fitted to and on the rest.
    pub fitted_nmse_db: f64,
    pub held_out_nmse_db: f64,
}

/// The error power over the output power with this gain, or with the best, and that gain.
fn error(model: Option<Model>, input: &[C32], output: &[C32], gain: Option<C64>) -> (f64, C64) {
    let mut modelled = input.to_vec();
    model.iter().for_each(|model| model.apply(&mut modelled));
    let sums = Sums::of(&modelled, output);
    let gain = gain.unwrap_or(sums.gain());
    (
        (sums.evm_at(gain).powi(2) * gain.norm_sqr() * sums.reference / sums.signal).max(1e-15),
        gain,
    )
}

/// Hooke and Jeeves's pattern search, from steps of one.
fn minimise(mut point: [f64; 3], cost: impl Fn([f64; 3]) -> f64) -> [f64; 3] {
    let explore = |start: [f64; 3], step: f64| {
        (0..3).fold((cost(start), start), |best, axis| {
            let moved = [step, -step].map(|step| {
                std::array::from_fn(|i| best.1[i] + if i == axis { step } else { 0.0 })
            });
            moved
                .into_iter()
                .map(|point| (cost(point), point))
                .fold(best, |best, next| if next.0 < best.0 { next } else { best })
        })
    };
    let mut lowest = cost(point);
    let mut previous = point;
    let mut step = 1.0;
    for _ in 0..300 {
        let (reached, next) = explore(std::array::from_fn(|i| 2.0 * point[i] - previous[i]), step);
        if reached < lowest * (1.0 - 1e-7) {
            lowest = reached;
            previous = point;
            point = next;
        } else if previous == point {
            step /= 2.0;
        } else {
            previous = point;
        }
        if step < 1e-3 {
            break;
        }
    }
    point
}

/// Fits each model to the samples before `split`, and tests it on the rest. The best on the fitted samples comes
/// first, and a plain gain last.
pub fn fit_curves(input: &[C32], output: &[C32], split: usize) -> Vec<CurveFit> {
    let (x, x_test) = input.split_at(split);
    let (y, y_test) = output.split_at(split);
    let judge = |amplifier: String, model: Option<Model>| {
        let (fitted, gain) = error(model, x, y, None);
        CurveFit {
            amplifier,
            gain_db: db(gain.norm_sqr()),
            fitted_nmse_db: db(fitted),
            held_out_nmse_db: db(error(model, x_test, y_test, Some(gain)).0),
        }
    };
    let mean_dbfs = db(energy(x) / x.len() as f64);
    let fit_one = |(name, &kind): (&&str, &AmplifierModel)| {
        let settings = |[backoff, smoothness, turn]: [f64; 3]| {
            (
                mean_dbfs + (2.0 * backoff).clamp(-20.0, 40.0),
                smoothness.exp2().clamp(0.3, 100.0),
                (5.0 * turn).clamp(-90.0, 90.0),
            )
        };
        let model = |point| {
            let (saturation_dbfs, smoothness, degrees) = settings(point);
            Model {
                curve: Curve::new(kind, smoothness as f32),
                saturation_power: power(saturation_dbfs) as f32,
                am_pm_rad: degrees.to_radians() as f32,
            }
        };
        let best = minimise([2.5, 1.0, 0.0], |point| {
            error(Some(model(point)), x, y, None).0
        });
        let (saturation_dbfs, smoothness, degrees) = settings(best);
        let smoothness = if kind == AmplifierModel::Rapp {
            format!("smoothness={smoothness:.2},")
        } else {
            String::new()
        };
        judge(
            format!(
                "model={name},{smoothness}saturation-dbfs={saturation_dbfs:.2},am-pm-deg={degrees:.2}"
            ),
            Some(model(best)),
        )
    };
    let mut models = AmplifierModel::NAMES
        .iter()
        .zip(AmplifierModel::VALUES)
        .map(fit_one)
        .collect::<Vec<_>>();
    models.sort_by(|a, b| a.fitted_nmse_db.total_cmp(&b.fitted_nmse_db));
    models.push(judge("linear".into(), None));
    models
}
