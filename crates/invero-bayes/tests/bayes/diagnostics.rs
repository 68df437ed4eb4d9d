use invero_bayes::mcmc::Diagnostics;
use proptest::prelude::*;

/// Autoregressive chains from Lehmer's generator. Each is shifted and stretched more than the one before, and may be rounded.
fn series(chains: usize, length: usize, [memory, shift, stretch, rounding]: [f64; 4]) -> Vec<Vec<f64>> {
    let mut state = 12345_u64;
    let mut chain = |c: f64| {
        let mut x = 0.0;
        let mut draw = |_| {
            state = state * 48271 % 2_147_483_647;
            x = memory * x + (state as f64 / 2_147_483_647.0 - 0.5);
            let value = x * (1.0 + stretch * c) + shift * c;
            if rounding > 0.0 { (value * rounding).floor() } else { value }
        };
        (0..length).map(&mut draw).collect()
    };
    (0..chains).map(|c| chain(c as f64)).collect()
}

/// The expected R-hat, bulk and tail sizes, and error of the mean are those of ArviZ 0.23.4.
#[test]
fn the_diagnostics_match_arviz() {
    let cases = [
        (
            series(4, 1000, [0.9, 0.0, 0.0, 0.0]),
            [1.01137214682, 255.982542978, 459.137774363, 0.0413123436592],
        ),
        (series(3, 501, [0.5, 0.2, 0.0, 0.0]), [1.13333837503, 17.820510673, 128.72541069, 0.086840708956]),
        (
            series(2, 400, [-0.6, 0.0, 1.0, 0.0]),
            [1.08533292027, 2322.47198959, 82.4564420823, 0.0121321840197],
        ),
        (series(4, 300, [0.99, 0.0, 0.0, 2.0]), [1.46740130102, 8.0660102499, 20.103740537, 0.996733150186]),
        (series(2, 9, [0.1, 0.0, 0.0, 0.0]), [1.37470704392, 19.2659197225, 19.2659197225, 0.063540386652]),
    ];
    for (chains, expected) in cases {
        let own = Diagnostics::new(&chains);
        let found = [own.r_hat, own.bulk_size, own.tail_size, own.mean_error];
        assert!(
            (0..4).all(|k| (found[k] / expected[k] - 1.0).abs() < 1e-9),
            "{found:?} against {expected:?}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn ranks_ignore_a_monotone_map_and_nothing_is_nan(chains in 1_usize..4, length in 0_usize..60, memory in -0.9..1.0, rounding in 0_u8..3) {
        let draws = series(chains, length, [memory, 0.1, 0.0, rounding.into()]);
        let bent: Vec<Vec<f64>> = draws.iter().map(|chain| chain.iter().map(|x| x.exp()).collect()).collect();
        let plain = Diagnostics::new(&draws);
        let bent = Diagnostics::new(&bent);
        prop_assert_eq!((plain.bulk_size, plain.tail_size), (bent.bulk_size, bent.tail_size));
        prop_assert!(![plain.r_hat, plain.bulk_size, plain.tail_size, plain.mean_error].iter().any(|x| x.is_nan()));
    }
}
