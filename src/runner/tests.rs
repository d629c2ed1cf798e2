use super::*;
use crate::dsp::C32;
use crate::dsp::random::{noise, shaped_noise};
use crate::reduce::{BlindReducer, ReduceOptions};
use crate::rrc::{Decimator, RrcOptions, Upsampler};

type Marks = Vec<(usize, Mark, u8)>;

/// All that leaves before the stream ends, when the input comes in slices of `len`.
fn run(
    stage: &mut dyn Stage<Input = C32, Output = C32>,
    input: &[C32],
    marks: &[(usize, Mark, u8)],
    len: usize,
) -> (Vec<C32>, Marks) {
    let (mut runner, mut output, mut placed) = (Runner::default(), Vec::new(), Vec::new());
    for (first, slice) in (0..).step_by(len).zip(input.chunks(len)) {
        let own = marks
            .iter()
            .rev()
            .filter_map(|&(index, mark, tag)| Some((index.checked_sub(first)?, mark, tag)));
        runner.run(stage, slice, own).unwrap();
        while !runner.ready().is_empty() {
            let (start, count) = (output.len(), runner.ready().len().min(len));
            output.extend_from_slice(&runner.ready()[..count]);
            runner.advance(count, |index, mark, tag| {
                placed.push((start + index, mark, tag))
            });
        }
    }
    placed.sort_by_key(|mark| (mark.0, mark.2));
    (output, placed)
}

fn upsampler() -> Upsampler {
    Upsampler::new(&RrcOptions::default()).unwrap()
}

#[test]
fn marks_keep_their_meaning_across_a_filter_however_the_input_is_cut() {
    let input = noise(1, 350);
    let marks = [
        (0, Mark::Time, 0),
        (10, Mark::Rate(1e6), 1),
        (50, Mark::Length(100), 2),
        (50, Mark::Plain, 3),
        (60, Mark::Plain, 4),
        (150, Mark::Start, 5),
        (349, Mark::Last, 6),
    ];
    // Each stretch gets four samples for each, and a tail of 128. The filter's delay is 64.
    let expected = [
        (0, Mark::Time, 0),
        (104, Mark::Rate(4e6), 1),
        (328, Mark::Length(528), 2),
        (328, Mark::Plain, 3),
        (432, Mark::Plain, 4),
        (856, Mark::Start, 5),
        (1783, Mark::Last, 6),
    ];
    let alone =
        [0..50, 50..150, 150..350].map(|part| upsampler().process_all(&input[part]).unwrap());
    for len in [1, 7, 1000] {
        let (output, placed) = run(&mut upsampler(), &input, &marks, len);
        assert!(
            output == alone.concat() && placed == expected,
            "{len}: {placed:?}"
        );
    }
}

#[test]
fn the_end_of_a_burst_finds_an_item_though_the_last_input_makes_none() {
    let wide = upsampler().process_all(&noise(1, 100)).unwrap();
    let mut decimator = Decimator::new(&RrcOptions::default()).unwrap();
    let (output, placed) = run(
        &mut decimator,
        &wide,
        &[(0, Mark::Start, 0), (527, Mark::Last, 1)],
        1,
    );
    assert_eq!(
        (output.len(), placed),
        (100, vec![(0, Mark::Start, 0), (99, Mark::Last, 1)])
    );
}

#[test]
fn a_burst_comes_out_the_same_whatever_came_before() {
    let band = |width: f64| move |f: f64| f64::from(f.abs() < width);
    let packet = &shaped_noise(1, 4096, band(0.1))[..3000];
    let loud: Vec<C32> = shaped_noise(2, 1 << 17, band(0.3))
        .iter()
        .map(|x| x * 30.0)
        .collect();
    for options in [
        "papr-db=5",
        "papr-db=5,max-evm=4",
        "ceiling-dbfs=-3,bandwidth=0.7,latency=128",
    ] {
        let reducer = || BlindReducer::new(&options.parse::<ReduceOptions>().unwrap()).unwrap();
        let marks = [
            (0, Mark::Length(1 << 17), 0),
            (1 << 17, Mark::Length(3000), 1),
        ];
        let (output, _) = run(&mut reducer(), &[&loud, packet].concat(), &marks, 5000);
        assert!(
            output[1 << 17..] == reducer().process_all(packet).unwrap(),
            "{options}"
        );
    }
}

#[test]
fn a_stage_that_cannot_end_a_burst_keeps_each_length_on_its_own_samples() {
    struct Late(VecDeque<C32>);
    impl Stage for Late {
        type Input = C32;
        type Output = C32;

        fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
            self.0.extend(input);
            output.extend(self.0.drain(..self.0.len().saturating_sub(5)));
            Ok(())
        }

        fn latency(&self) -> usize {
            5
        }
    }
    let (input, marks) = (
        noise(1, 50),
        vec![(0, Mark::Length(20), 0), (20, Mark::Length(30), 1)],
    );
    assert_eq!(
        run(&mut Late(VecDeque::new()), &input, &marks, 8),
        (input[..45].to_vec(), marks)
    );
}

#[test]
fn a_burst_that_is_cut_short_gets_its_true_length_and_a_huge_one_is_refused() {
    let (mut runner, mut filter, mut placed) = (Runner::default(), upsampler(), Vec::new());
    runner
        .run(&mut filter, &noise(1, 10), [(0, Mark::Length(99), ())])
        .unwrap();
    assert!(runner.ready().is_empty());
    runner.flush(&mut filter).unwrap();
    runner.advance(usize::MAX, |_, mark, ()| placed.push(mark));
    assert!(placed == [Mark::Length(168)] && runner.ready().is_empty());
    let huge = Runner::default().run(
        &mut upsampler(),
        &noise(1, 1),
        [(0, Mark::Length(u64::MAX), ())],
    );
    assert!(huge.unwrap_err().to_string().contains("at most 16777216"));
}

#[test]
fn a_stream_keeps_near_the_next_block_unless_that_waits_for_more() {
    let (mut runner, mut filter) = (Runner::<C32, ()>::default(), upsampler());
    runner.run(&mut filter, &noise(1, 1000), []).unwrap();
    assert_eq!(runner.room(10_000, 100), Some(100));
    runner.advance(100, |_, _, ()| {});
    assert_eq!(
        [runner.room(9930, 100), runner.room(9900, 100)],
        [Some(30), None]
    );
    std::thread::sleep(Runner::<C32, ()>::PATIENCE);
    assert_eq!(runner.room(9900, 100), Some(100));
}
