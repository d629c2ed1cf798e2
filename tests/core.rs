//! The public API that needs no feature, as a library user meets it.

#[path = "all/signals.rs"]
#[allow(dead_code, reason = "the other test program uses the rest")]
mod signals;

use lowcrest::amplifier::{Amplifier, AmplifierOptions};
use lowcrest::measure::Meter;
use lowcrest::ofdm::{Carriers, LayoutOptions, Profile};
use lowcrest::reduce::{
    BlindMethod, BlindReducer, DerandomizeOptions, Effort, ExtendOptions, SymbolForm,
    SymbolOptions, SymbolReducer, ToneMethod, ToneOptions,
};
use lowcrest::rrc::{Decimator, RrcOptions, Upsampler};
use lowcrest::{Layout, MeterOptions, Method, ReduceOptions, Result, Stage};
use signals::*;

#[test]
fn a_slice_is_reduced_and_measured_as_an_fft_says() -> Result<()> {
    let input = band_noise(60_000, 0.3);
    let reduced = lowcrest::reduce(&input, &ReduceOptions::papr(6.5))?;
    let papr_db = db(true_peak(&reduced.samples) / power(&reduced.samples));
    assert!((papr_db - 6.5).abs() < 0.15, "{papr_db}");

    let measured = lowcrest::measure_against(&reduced.samples, &input, &MeterOptions::default())?;
    assert!((measured.papr_db - papr_db).abs() < 0.05);
    let expected = 100.0 * evm(&input, &reduced.samples);
    assert!((measured.evm.unwrap().evm_percent - expected).abs() < 1e-3);
    assert!((reduced.readings.evm_percent - expected).abs() < 1e-2);
    Ok(())
}

#[test]
fn unusable_slices_and_options_are_refused_with_the_cause() {
    let good = band_noise(1000, 0.5);
    let mut damaged = good.clone();
    damaged[7].im = f32::NAN;
    for (samples, hint) in [
        (&[][..], "empty"),
        (&[C32::ZERO; 9], "only zeros"),
        (&damaged, "sample 7 is NaN"),
    ] {
        let errors = [
            lowcrest::reduce(samples, &ReduceOptions::default()).unwrap_err(),
            lowcrest::measure(samples, &MeterOptions::default()).unwrap_err(),
            lowcrest::measure_against(&good, samples, &MeterOptions::default()).unwrap_err(),
        ];
        assert!(
            errors.iter().all(|error| error.to_string().contains(hint)),
            "{errors:?}"
        );
    }
    let error = lowcrest::reduce(&good, &ReduceOptions::papr(f64::NAN)).unwrap_err();
    assert!(
        error
            .to_string()
            .contains("`papr-db` must be a number from 2 to 30")
    );
    let mut options = RrcOptions::default();
    options.factor = 0;
    assert!(Upsampler::new(&options).is_err());
    let mut reducer = BlindReducer::new(&ReduceOptions::default()).unwrap();
    assert!(reducer.process_all(&damaged).is_err());
}

type Boxed = Box<dyn Stage<Input = C32, Output = C32>>;

fn every_stage() -> Result<Vec<Boxed>> {
    let symbols = SymbolReducer::new(
        &"fft=64,reserved=-30,-17,-6,3,25".parse()?,
        &"tr".parse()?,
        &SymbolOptions::default(),
    )?;
    Ok(vec![
        Box::new(BlindReducer::new(&ReduceOptions::default())?),
        Box::new(symbols),
        Box::new(Upsampler::new(&RrcOptions::default())?),
        Box::new(Decimator::new(&RrcOptions::default())?),
        Box::new(Amplifier::new(&AmplifierOptions::default())?),
        Box::new(Meter::new(&MeterOptions::default())?),
    ])
}

#[test]
fn every_stage_keeps_to_its_latency_and_gives_the_same_bits_however_it_is_fed() -> Result<()> {
    let mut input: Vec<C32> = band_noise(100_003, 0.4).iter().map(|x| x * 10.0).collect();
    // Taken as carriers, it must leave the reserved tones empty.
    for (i, x) in input.iter_mut().enumerate() {
        *x *= f32::from(![-30, -17, -6, 3, 25].contains(&(i as i64 % 64 - 32)));
    }
    for (number, (mut whole, mut piecewise)) in
        every_stage()?.into_iter().zip(every_stage()?).enumerate()
    {
        let mut output = Vec::new();
        let mut taken = 0;
        let mut dice = Dice(5);
        while taken < input.len() {
            let end = input.len().min(taken + dice.roll() as usize % 700);
            piecewise.process(&input[taken..end], &mut output)?;
            taken = end;
            if let Some(due) = taken.checked_sub(piecewise.latency() + 1) {
                assert!(
                    piecewise.output_index(due as u64) < output.len() as u64,
                    "stage {number} at {taken}"
                );
            }
        }
        piecewise.flush(&mut output)?;
        assert!(output == whole.process_all(&input)?, "stage {number}");
    }
    Ok(())
}

#[test]
fn tones_may_move_from_symbol_to_symbol_in_carriers_and_in_samples() -> Result<()> {
    let layout: Layout = "fft=64".parse()?;
    let mut options = SymbolOptions::default();
    options.tone_cycle = (0..3)
        .map(|shift| [-30, -17, -6, 3, 11, 25].map(|tone| tone + shift).into())
        .collect();
    let is_tone = |i: usize| options.tone_cycle[i / 64 % 3].contains(&(i as i64 % 64 - 32));
    let mut carriers = Dice(3).noise(30 * 64);
    let tones: Vec<bool> = (0..carriers.len()).map(is_tone).collect();
    for (carrier, _) in carriers.iter_mut().zip(&tones).filter(|(_, tone)| **tone) {
        *carrier = C32::ZERO;
    }
    let swap_halves = |values: &[C32]| -> Vec<C32> {
        values
            .chunks(64)
            .flat_map(|bins| [&bins[32..], &bins[..32]].concat())
            .collect()
    };
    let method = "tr:threshold-db=3".parse()?;

    let from_carriers = SymbolReducer::new(&layout, &method, &options)?.process_all(&carriers)?;
    options.form = SymbolForm::Samples;
    let samples = fft(&swap_halves(&carriers), 64, true);
    let reduced = SymbolReducer::new(&layout, &method, &options)?.process_all(&samples)?;
    for after in [from_carriers, swap_halves(&fft(&reduced, 64, false))] {
        for (i, tone) in tones.iter().enumerate() {
            assert_eq!((after[i] - carriers[i]).norm() > 1e-4, *tone, "carrier {i}");
        }
    }
    // One symbol late, the tones fall on data.
    let error = SymbolReducer::new(&layout, &method, &options)?
        .process_all(&samples[64..])
        .unwrap_err();
    assert!(error.to_string().contains("not empty"));
    Ok(())
}

#[test]
fn typed_options_mean_what_their_text_means() -> Result<()> {
    let mut extend = ExtendOptions::default();
    extend.effort = Effort::Best;
    let mut derandomize = DerandomizeOptions::default();
    derandomize.flips = 2;
    let mut tones = ToneOptions::default();
    tones.method = ToneMethod::AdaptiveScaling;
    tones.iterations = Some(3);
    let mut blind = ReduceOptions::papr(6.0);
    blind.method = BlindMethod::UnscaledClipFilter;
    let methods = [
        Method::try_from(&extend)?,
        Method::try_from(&derandomize)?,
        Method::try_from(&tones)?,
        Method::try_from(&blind)?,
    ];
    assert_eq!(
        methods.map(|method| method.to_string()),
        [
            "extend:effort=best",
            "derandomize:flips=2",
            "tr-adaptive:iterations=3",
            "clip-filter:papr-db=6,scaling=none"
        ]
    );

    let mut layout = LayoutOptions::default();
    layout.profile = Some(Profile::Link64);
    layout.cp = Some(0);
    assert_eq!(Layout::with_options(&layout)?.symbol_samples(), 64);
    // A list of one is not a count.
    layout.reserved = Some(Carriers::List(vec![7]));
    assert!(
        Layout::with_options(&layout)
            .unwrap_err()
            .to_string()
            .contains("carrier 7 is both a pilot")
    );
    Ok(())
}
