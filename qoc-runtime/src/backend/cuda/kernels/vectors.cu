// Sums and inner products of blocks of columns.

// The result may be one of the operands.
KERNEL combine(Complex* result, Complex a_weight, const Complex* a, Complex b_weight, const Complex* b, Size len) {
    FOR_EACH(at, len) result[at] = a_weight * a[at] + b_weight * b[at];
}

KERNEL add_entries(Complex* block, Complex weight, const Complex* values, const Size* places, Size first_place,
                   Size count) {
    FOR_EACH(entry, count) add_product(block[place_of(places, first_place, entry)], weight, values[entry]);
}

KERNEL overlap(Complex* partials, const Complex* block, const Complex* values, const Size* places, Size first_place,
               Size count) {
    Complex sum = {};
    FOR_EACH(entry, count) add_product(sum, conjugate(values[entry]), block[place_of(places, first_place, entry)]);
    leave_partial(partials, sum);
}

KERNEL squared_distance(Complex* partials, const Complex* a, const Complex* b, Size len) {
    Complex sum = {};
    FOR_EACH(at, len) sum.re += squared_size(a[at] + -1.0 * b[at]);
    leave_partial(partials, sum);
}

// Each block adds up one run of partial sums, and adds that to its output.
KERNEL total(Complex* outputs, const Complex* partials, Size run_len, double scale, Size is_conjugated) {
    Complex sum = {};
    for (Size at = threadIdx.x; at < run_len; at += THREADS) sum = sum + partials[blockIdx.x * run_len + at];
    sum = scale * sum_over_block(sum);
    if (threadIdx.x == 0) outputs[blockIdx.x] = outputs[blockIdx.x] + (is_conjugated ? conjugate(sum) : sum);
}
