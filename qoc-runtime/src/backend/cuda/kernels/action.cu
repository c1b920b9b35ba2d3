// Kernels that apply sums of operators to blocks of columns, without forming a matrix.

// A thread takes one row of this many columns, called a strip, so that each entry that it looks up is used several
// times. This must match `GROUP` in `api/kernels/action.rs`.
constexpr unsigned GROUP = 4;

// Unrolled, so that arrays indexed by the column stay in registers.
#define FOR_COLUMNS(column, strip) \
    _Pragma("unroll") for (unsigned column = 0; column < GROUP; column++) if (column < (strip).width)

struct Strip {
    unsigned row, width;
    // The offset of the strip's first column.
    Size start;
};

#define FOR_STRIPS(at, rows, columns) FOR_EACH_ENTRY(at, rows, ((columns) + GROUP - 1) / GROUP)

HELPER Strip strip_at(Walk at, Size rows, Size columns) {
    Size first = at.column * GROUP;
    return {at.row, unsigned(columns - first < GROUP ? columns - first : GROUP), first * rows};
}

// Adds `weight` times a term's operator times some columns, in one row.
HELPER void add_row(Complex (&sums)[GROUP], Complex weight, const Term& term, Strip strip, Size rows, const Complex* x) {
    for_each_in_row(term, strip.row, [&](unsigned source, Complex value) {
        value = weight * value;
        FOR_COLUMNS(column, strip) add_product(sums[column], value, x[strip.start + column * rows + source]);
    });
}

// One whole step of a recurrence: (scale Σ terms + shift) latest + older_weight older + extra_weight extra.
// The result may be `older`. An operand whose weight is zero is not read.
KERNEL recur(Complex* result, const Term* terms, Size term_count, Size rows, Size columns, double scale, Complex shift,
             const Complex* latest, double older_weight, const Complex* older, double extra_weight,
             const Complex* extra) {
    FOR_STRIPS(item, rows, columns) {
        Strip strip = strip_at(item, rows, columns);
        Complex sums[GROUP] = {};
        for (Size k = 0; k < term_count; k++) add_row(sums, scale * terms[k].coefficient, terms[k], strip, rows, latest);
        FOR_COLUMNS(column, strip) {
            Size at = strip.start + column * rows + strip.row;
            add_product(sums[column], shift, latest[at]);
            if (older_weight != 0) sums[column] = sums[column] + older_weight * older[at];
            if (extra_weight != 0) sums[column] = sums[column] + extra_weight * extra[at];
            result[at] = sums[column];
        }
    }
}

// Computes partial sums of Tr(left† operator right), without the coefficient. Each row of the grid takes one term.
KERNEL sample(Complex* partials, const Term* terms, Size rows, Size columns, const Complex* left, const Complex* right) {
    Complex sum = {};
    FOR_STRIPS(item, rows, columns) {
        Strip strip = strip_at(item, rows, columns);
        Complex products[GROUP] = {};
        add_row(products, {1, 0}, terms[blockIdx.y], strip, rows, right);
        FOR_COLUMNS(column, strip) {
            add_product(sum, conjugate(left[strip.start + column * rows + strip.row]), products[column]);
        }
    }
    leave_partial(partials, sum);
}

// Multiplies by the exponential of diagonal terms, or by its adjoint.
KERNEL diagonal(Complex* block, const Term* terms, Size term_count, Size rows, Size columns, Size is_adjoint) {
    FOR_STRIPS(item, rows, columns) {
        Strip strip = strip_at(item, rows, columns);
        Complex exponent = {};
        for (Size k = 0; k < term_count; k++) {
            for_each_in_row(terms[k], strip.row, [&](unsigned source, Complex value) {
                if (source == strip.row) add_product(exponent, terms[k].coefficient, value);
            });
        }
        Complex factor = exp(exponent.re) * cis(is_adjoint ? -exponent.im : exponent.im);
        FOR_COLUMNS(column, strip) {
            Size at = strip.start + column * rows + strip.row;
            block[at] = factor * block[at];
        }
    }
}
