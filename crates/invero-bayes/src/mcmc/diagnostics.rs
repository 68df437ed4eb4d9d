//! R-hat and effective sample sizes, as Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) define them.

use realfft::RealFftPlanner;
use statrs::distribution::{ContinuousCDF, Normal};

/// What the draws of one number in several chains say of it, and of the chains.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The mean.
    pub mean: f64,
    /// The standard deviation.
    pub deviation: f64,
    /// The Monte Carlo standard error of the mean.
    pub mean_error: f64,
    /// The rank-normalized split R-hat, which is near 1 if the chains agree in place and in spread.
    pub r_hat: f64,
    /// The effective sample size for the centre of the distribution.
    pub bulk_size: f64,
    /// The effective sample size for its 5% and 95% quantiles.
    pub tail_size: f64,
}

impl Diagnostics {
    /// From the draws of each chain, which are cut to one length. With fewer than four draws each, or any that
    /// is not finite, R-hat and the error are infinite and the sizes zero.
    pub fn new(chains: &[impl AsRef<[f64]>]) -> Self {
        let length = chains.iter().map(|chain| chain.as_ref().len()).min().unwrap_or(0);
        let chains = || chains.iter().map(|chain| &chain.as_ref()[..length]);
        let all: Vec<f64> = chains().flatten().copied().collect();
        let mean = mean(&all);
        let deviation = variance(&all).sqrt();
        if length < 4 || !deviation.is_finite() {
            return Self {
                mean,
                deviation,
                mean_error: f64::INFINITY,
                r_hat: f64::INFINITY,
                bulk_size: 0.0,
                tail_size: 0.0,
            };
        }
        let half = length / 2;
        let halves = chains().flat_map(|chain| chain[..half].iter().chain(&chain[length - half..]));
        let split = Split { length: half, values: halves.copied().collect() };
        let scores = split.scores();
        let [median] = quantiles(&split.values, [0.5]);
        let tails = quantiles(&all, [0.05, 0.95]);
        let [low, high] = tails.map(|level| split.map(|value| f64::from(value <= level)).effective_size());
        Self {
            mean,
            deviation,
            mean_error: deviation / split.effective_size().sqrt(),
            r_hat: scores.r_hat().max(split.map(|value| (value - median).abs()).scores().r_hat()),
            bulk_size: scores.effective_size(),
            tail_size: low.min(high),
        }
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (values.len().max(2) - 1) as f64
}

fn quantiles<const N: usize>(values: &[f64], levels: [f64; N]) -> [f64; N] {
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    levels.map(|level| {
        let place = level * (sorted.len() - 1) as f64;
        let below = sorted[place as usize];
        let above = sorted[place.ceil() as usize];
        below + place.fract() * (above - below)
    })
}

/// The halves of the chains, one after another.
struct Split {
    length: usize,
    values: Vec<f64>,
}

impl Split {
    fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        Self { length: self.length, values: self.values.iter().copied().map(change).collect() }
    }

    /// The normal quantile of each value's rank among all. Equal values share their mean rank.
    fn scores(&self) -> Self {
        let mut order: Vec<(f64, usize)> = self.values.iter().copied().zip(0..).collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut values = vec![0.0; order.len()];
        let mut below = 0.0;
        for ties in order.chunk_by(|a, b| a.0 == b.0) {
            let rank = below + (ties.len() + 1) as f64 / 2.0;
            let score = Normal::standard().inverse_cdf((rank - 0.375) / (order.len() as f64 + 0.25));
            ties.iter().for_each(|tie| values[tie.1] = score);
            below += ties.len() as f64;
        }
        Self { length: self.length, values }
    }

    /// The mean variance within a half, and the estimate of the variance that allows for their disagreement.
    fn variances(&self) -> (f64, f64) {
        let each =
            |statistic: fn(&[f64]) -> f64| self.values.chunks(self.length).map(statistic).collect::<Vec<_>>();
        let within = mean(&each(variance));
        (within, within * (1.0 - 1.0 / self.length as f64) + variance(&each(mean)))
    }

    fn is_constant(&self) -> bool {
        self.values.iter().all(|&value| value == self.values[0])
    }

    fn r_hat(&self) -> f64 {
        let (within, whole) = self.variances();
        if self.is_constant() { 1.0 } else { (whole / within).sqrt() }
    }

    /// Sums the autocorrelations in pairs, while the pairs are positive and no larger than the one before (Geyer, 1992).
    fn effective_size(&self) -> f64 {
        let count = self.values.len() as f64;
        let (within, whole) = self.variances();
        if self.is_constant() {
            return count;
        }
        let covariances = self.autocovariances();
        let correlation = |lag: usize| if lag == 0 { 1.0 } else { 1.0 - (within - covariances[lag]) / whole };
        let pair = |lag: usize| correlation(lag) + correlation(lag + 1);
        let mut lag = 0;
        let mut sum = 0.0;
        let mut least = f64::INFINITY;
        while lag + 4 < self.length && pair(lag) > 0.0 {
            least = least.min(pair(lag));
            sum += least;
            lag += 2;
        }
        let last = if pair(lag) >= 0.0 { correlation(lag) } else { correlation(lag).max(0.0) };
        count / (2.0 * sum - 1.0 + last).max(count.log10().recip())
    }

    /// The mean autocovariance of the halves at each lag: the inverse transform of their mean power spectrum.
    fn autocovariances(&self) -> Vec<f64> {
        const PLANNED: &str = "the buffers are the plan's own, and a power spectrum is real";
        // Padding with zeros keeps the end of a half from wrapping around to its start.
        let padded = (2 * self.length).next_power_of_two();
        let mut planner = RealFftPlanner::<f64>::new();
        let forward = planner.plan_fft_forward(padded);
        let mut spectrum = forward.make_output_vec();
        let mut power = forward.make_output_vec();
        for half in self.values.chunks(self.length) {
            let centre = mean(half);
            let mut centred = forward.make_input_vec();
            centred.iter_mut().zip(half).for_each(|(entry, value)| *entry = value - centre);
            forward.process(&mut centred, &mut spectrum).expect(PLANNED);
            power.iter_mut().zip(&spectrum).for_each(|(sum, wave)| sum.re += wave.norm_sqr());
        }
        let mut sums = vec![0.0; padded];
        planner.plan_fft_inverse(padded).process(&mut power, &mut sums).expect(PLANNED);
        sums[..self.length].iter().map(|sum| sum / (padded * self.values.len()) as f64).collect()
    }
}
