//! Closed forms of gas dynamics, for a ratio of specific heats of 1.4.

pub const GAMMA: f64 = 1.4;

/// A point between `low` and `high` at which `f` changes its sign, by bisection.
pub fn root(f: impl Fn(f64) -> f64, mut low: f64, mut high: f64) -> f64 {
    let is_rising = f(low) < 0.0;
    for _ in 0..60 {
        let middle = (low + high) / 2.0;
        if (f(middle) < 0.0) == is_rising {
            low = middle;
        } else {
            high = middle;
        }
    }
    (low + high) / 2.0
}

/// A gas at rest.
#[derive(Clone, Copy)]
pub struct Gas {
    pub density: f64,
    pub pressure: f64,
}

impl Gas {
    fn sound_speed(self) -> f64 {
        (GAMMA * self.pressure / self.density).sqrt()
    }
}

/// The Riemann problem of two gases at rest. A fan runs into the one of higher pressure, and a shock into the other.
pub struct Riemann {
    high: Gas,
    low: Gas,
    /// 1 if the high pressure is on the left, and −1 otherwise.
    direction: f64,
    /// The pressure at the contact.
    pressure: f64,
    /// The speeds of the fan's head and tail, the contact and the shock, away from the high pressure.
    pub speeds: [f64; 4],
}

impl Riemann {
    pub fn new(left: Gas, right: Gas) -> Self {
        let direction = if left.pressure >= right.pressure { 1.0 } else { -1.0 };
        let [high, low] = if direction > 0.0 { [left, right] } else { [right, left] };
        let behind_fan = |p: f64| 5.0 * high.sound_speed() * (1.0 - (p / high.pressure).powf(1.0 / 7.0));
        let behind_shock =
            |p: f64| (p - low.pressure) / (low.density * (1.2 * p + 0.2 * low.pressure)).sqrt();
        let pressure = root(|p| behind_shock(p) - behind_fan(p), low.pressure, high.pressure);
        let velocity = behind_fan(pressure);
        let shock = low.sound_speed() * ((6.0 * pressure / low.pressure + 1.0) / 7.0).sqrt();
        let speeds = [-high.sound_speed(), 1.2 * velocity - high.sound_speed(), velocity, shock];
        Self { high, low, direction, pressure, speeds }
    }

    /// The density on the ray `x / t = speed`.
    pub fn density(&self, speed: f64) -> f64 {
        let Self { high, low, pressure, .. } = *self;
        let speed = self.direction * speed;
        match self.speeds.partition_point(|&wave| wave <= speed) {
            0 => high.density,
            1 => high.density * ((5.0 - speed / high.sound_speed()) / 6.0).powi(5),
            2 => high.density * (pressure / high.pressure).powf(1.0 / GAMMA),
            3 => low.density * (6.0 * pressure + low.pressure) / (pressure + 6.0 * low.pressure),
            _ => low.density,
        }
    }
}

/// The pressure over the stagnation pressure.
pub fn isentropic_pressure(mach: f64) -> f64 {
    (1.0 + 0.2 * mach * mach).powf(-3.5)
}

/// The area of a duct over that at which its flow would be sonic.
pub fn area_ratio(mach: f64) -> f64 {
    ((1.0 + 0.2 * mach * mach) / 1.2).powi(3) / mach
}

/// A shock, by what is behind it.
pub struct Shock {
    /// The angle between the shock and the flow ahead of it.
    pub angle: f64,
    pub mach: f64,
    /// The pressure over that ahead.
    pub pressure: f64,
}

impl Shock {
    pub fn normal(mach: f64) -> Self {
        let square = mach * mach;
        let behind = ((square + 5.0) / (7.0 * square - 1.0)).sqrt();
        Self { angle: std::f64::consts::FRAC_PI_2, mach: behind, pressure: (7.0 * square - 1.0) / 6.0 }
    }

    /// The weak shock that turns a flow by `deflection`.
    pub fn oblique(mach: f64, deflection: f64) -> Self {
        let turn = |angle: f64| {
            let rise = (mach * angle.sin()).powi(2) - 1.0;
            (2.0 * rise / angle.tan() / (mach * mach * (GAMMA + (2.0 * angle).cos()) + 2.0)).atan()
        };
        let angle = root(|angle| turn(angle) - deflection, mach.recip().asin(), 62_f64.to_radians());
        let across = Self::normal(mach * angle.sin());
        Self { angle, mach: across.mach / (angle - deflection).sin(), pressure: across.pressure }
    }
}

/// The Mach number after a Prandtl-Meyer fan that turns a flow by `deflection`.
pub fn after_fan(mach: f64, deflection: f64) -> f64 {
    let angle = |mach: f64| {
        let slope = (mach * mach - 1.0).sqrt();
        6_f64.sqrt() * (slope / 6_f64.sqrt()).atan() - slope.atan()
    };
    root(|after| angle(after) - angle(mach) - deflection, mach, 50.0)
}
