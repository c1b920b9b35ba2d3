// The gates of the split-operator method. The CPU's files of the same names derive their cotangents.
//
// Without costates a kernel goes forwards. With them it goes back, and changes the states only if it is to undo the gate.

// Multiplies each row by the exponential of its own exponent. A unitary gate ignores the exponents' real parts.
KERNEL computed_diagonal(Complex* states, Complex* costates, Size undo, Complex* outputs, const Complex* exponents,
                         Size is_unitary, Size rows, Size len) {
    FOR_EACH(row, rows) {
        Complex exponent = exponents[row], sum = {};
        Complex factor = (is_unitary ? 1 : exp(exponent.re)) * cis(costates ? -exponent.im : exponent.im);
        for (Size at = row; at < len; at += rows) {
            Complex psi = states[at];
            if (!costates || undo) states[at] = psi = factor * psi;
            if (costates) add_product(sum, conjugate(psi), costates[at] = factor * costates[at]);
        }
        if (costates) outputs[row] = outputs[row] + sum;
    }
}

// Multiplies each amplitude ψ by exp(−i angle |ψ|²).
KERNEL nonlinear_phase(Complex* states, Complex* costates, Size undo, Complex* partials, double angle, Size len) {
    Complex cotangent = {};
    FOR_EACH(at, len) {
        Complex psi = states[at], phase = cis((costates ? angle : -angle) * squared_size(psi));
        if (!costates || undo) states[at] = psi = phase * psi;
        if (!costates) continue;
        Complex mu = phase * costates[at];
        double slope = (conjugate(mu) * psi).im;
        costates[at] = mu + (2 * angle * slope) * psi;
        cotangent.im -= slope * squared_size(psi);
    }
    if (costates) leave_partial(partials, cotangent);
}

// One pass of Stockham's Fourier transform, along an axis of `points` points that are `stride` apart. It joins
// transforms of the length `before` into ones of the length `after`, in groups of `radix`.
//
// See Govindaraju and others, "High performance discrete Fourier transforms on graphics processors", SC08 (2008).
KERNEL fourier_pass(Complex* to, const Complex* from, Size len, Divisor stride, Divisor points, Divisor before,
                    Divisor after, Size radix, double sign) {
    unsigned distance = quotient(points.value, after) * before.value * stride.value;
    double scale = 1 / sqrt(double(radix));
    FOR_EACH(at, len) {
        unsigned point = modulo(quotient(unsigned(at), stride), points), frequency = modulo(point, after);
        unsigned source = quotient(point, after) * before.value + modulo(frequency, before);
        const Complex* first = from + (at - point * stride.value + source * stride.value);
        Complex root, sum = {};
        sincospi(2 * sign * frequency / after.value, &root.im, &root.re);
        for (Size k = radix; k-- > 0;) sum = sum * root + first[k * distance];
        to[at] = scale * sum;
    }
}
