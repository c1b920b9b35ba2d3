//! The state of Adam or of gradient descent, and one step of either.
//!
//! With the gradient g, gradient descent takes x ← x - rate g. Adam takes x ← x - rate m / (√v + ε), where m and v are
//! running means of g and g², corrected for starting at zero. See Kingma and Ba, "Adam: a method for stochastic
//! optimization", ICLR (2015).

use super::settings::Method;

/// Adam's β₁ and β₂.
const DECAYS: [f64; 2] = [0.9, 0.999];

const EPSILON: f64 = 1e-8;

/// All that the next step depends on, so that a resumed run repeats an unbroken one exactly.
#[derive(Clone)]
pub(super) struct Momentum {
    pub(super) point: Vec<f64>,
    pub(super) rate: f64,
    pub(super) steps: usize,
    /// Adam's running means of the gradient and its square. Gradient descent has none.
    pub(super) moments: Option<[Vec<f64>; 2]>,
}

impl Momentum {
    pub(super) fn at_rest(point: Vec<f64>, rate: f64, is_adam: bool) -> Self {
        let moments = is_adam.then(|| [(); 2].map(|()| vec![0.0; point.len()]));
        Self { point, rate, steps: 0, moments }
    }

    pub(super) fn method(&self) -> Method {
        if self.moments.is_some() { Method::Adam(self.rate) } else { Method::GradientDescent(self.rate) }
    }

    /// Takes a step with each parameter in units of its scale.
    pub(super) fn step(&mut self, gradient: &[f64], scale: impl Fn(usize) -> f64) {
        self.steps += 1;
        let [mean_bias, square_bias] = DECAYS.map(|decay| 1.0 - decay.powf(self.steps as f64));
        for (k, x) in self.point.iter_mut().enumerate() {
            let (rate, derivative) = (self.rate * scale(k), gradient[k] * scale(k));
            let Some([means, squares]) = &mut self.moments else {
                *x -= rate * derivative;
                continue;
            };
            means[k] += (1.0 - DECAYS[0]) * (derivative - means[k]);
            squares[k] += (1.0 - DECAYS[1]) * (derivative * derivative - squares[k]);
            *x -= rate * (means[k] / mean_bias) / ((squares[k] / square_bias).sqrt() + EPSILON);
        }
    }
}
