//! Pairs of an implicit and an explicit Butcher tableau.

/// A diagonally implicit tableau whose first stage is explicit, and an explicit one with the same nodes. The implicit weights are its last row.
pub(super) struct Pair {
    /// The rows of `a`, up to the diagonal.
    pub implicit: &'static [&'static [f64]],
    /// The rows of `â`, without the diagonal.
    pub explicit: &'static [&'static [f64]],
    /// The weights `b̂`.
    pub explicit_weights: &'static [f64],
}

/// Those of the orders 1 to 4.
pub(super) const PAIRS: [Pair; 4] = [EULER, TRAPEZOIDAL, ARK3, ARK4];

const EULER: Pair =
    Pair { implicit: &[&[0.0], &[0.0, 1.0]], explicit: &[&[], &[1.0]], explicit_weights: &[1.0, 0.0] };

const TRAPEZOIDAL: Pair =
    Pair { implicit: &[&[0.0], &[0.5, 0.5]], explicit: &[&[], &[1.0]], explicit_weights: &[0.5, 0.5] };

const ARK3_DIAGONAL: f64 = 1767732205903.0 / 4055673282236.0;

const ARK3_WEIGHTS: &[f64] = &[
    1471266399579.0 / 7840856788654.0,
    -4482444167858.0 / 7529755066697.0,
    11266239266428.0 / 11593286722821.0,
    ARK3_DIAGONAL,
];

/// Kennedy and Carpenter's ARK3(2)4L\[2\]SA.
const ARK3: Pair = Pair {
    implicit: &[
        &[0.0],
        &[ARK3_DIAGONAL, ARK3_DIAGONAL],
        &[2746238789719.0 / 10658868560708.0, -640167445237.0 / 6845629431997.0, ARK3_DIAGONAL],
        ARK3_WEIGHTS,
    ],
    explicit: &[
        &[],
        &[2.0 * ARK3_DIAGONAL],
        &[5535828885825.0 / 10492691773637.0, 788022342437.0 / 10882634858940.0],
        &[
            6485989280629.0 / 16251701735622.0,
            -4246266847089.0 / 9704473918619.0,
            10755448449292.0 / 10357097424841.0,
        ],
    ],
    explicit_weights: ARK3_WEIGHTS,
};

const ARK4_WEIGHTS: &[f64] =
    &[82889.0 / 524892.0, 0.0, 15625.0 / 83664.0, 69875.0 / 102672.0, -2260.0 / 8211.0, 0.25];

/// Their ARK4(3)6L\[2\]SA.
const ARK4: Pair = Pair {
    implicit: &[
        &[0.0],
        &[0.25, 0.25],
        &[8611.0 / 62500.0, -1743.0 / 31250.0, 0.25],
        &[5012029.0 / 34652500.0, -654441.0 / 2922500.0, 174375.0 / 388108.0, 0.25],
        &[
            15267082809.0 / 155376265600.0,
            -71443401.0 / 120774400.0,
            730878875.0 / 902184768.0,
            2285395.0 / 8070912.0,
            0.25,
        ],
        ARK4_WEIGHTS,
    ],
    explicit: &[
        &[],
        &[0.5],
        &[13861.0 / 62500.0, 6889.0 / 62500.0],
        &[
            -116923316275.0 / 2393684061468.0,
            -2731218467317.0 / 15368042101831.0,
            9408046702089.0 / 11113171139209.0,
        ],
        &[
            -451086348788.0 / 2902428689909.0,
            -2682348792572.0 / 7519795681897.0,
            12662868775082.0 / 11960479115383.0,
            3355817975965.0 / 11060851509271.0,
        ],
        &[
            647845179188.0 / 3216320057751.0,
            73281519250.0 / 8382639484533.0,
            552539513391.0 / 3454668386233.0,
            3354512671639.0 / 8306763924573.0,
            4040.0 / 17871.0,
        ],
    ],
    explicit_weights: ARK4_WEIGHTS,
};
