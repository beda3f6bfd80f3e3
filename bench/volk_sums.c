/* The power and lag-1 sums of int16 dwells, by VOLK. All but the input stays in the cache. */

#include <string.h>
#include <volk/volk.h>

/* iq is (dwell, pulse, gate, 2) and scale (dwell, pulse). power and lag are (dwell, gate). */
void sums(const int16_t *iq, const float *scale, int dwells, int pulses, int gates,
          float *power, lv_32fc_t *lag)
{
    size_t row = gates * sizeof(lv_32fc_t), alignment = volk_get_alignment();
    lv_32fc_t *both[2] = {volk_malloc(row, alignment), volk_malloc(row, alignment)};
    float *term = volk_malloc(row, alignment);
    float *power_sum = volk_malloc(row, alignment), *lag_sum = volk_malloc(row, alignment);

    for (int d = 0; d < dwells; d++, power += gates, lag += gates) {
        memset(power_sum, 0, row / 2);
        memset(lag_sum, 0, row);
        for (int p = 0; p < pulses; p++, iq += 2 * gates, scale++) {
            lv_32fc_t *now = both[p & 1], *before = both[~p & 1];
            volk_16i_s32f_convert_32f((float *)now, iq, 1 / *scale, 2 * gates);
            volk_32fc_magnitude_squared_32f(term, now, gates);
            volk_32f_x2_add_32f(power_sum, power_sum, term, gates);
            if (p) {
                volk_32fc_x2_multiply_conjugate_32fc((lv_32fc_t *)term, now, before, gates);
                volk_32f_x2_add_32f(lag_sum, lag_sum, term, 2 * gates);
            }
        }
        memcpy(power, power_sum, row / 2);
        memcpy(lag, lag_sum, row);
    }
    volk_free(both[0]);
    volk_free(both[1]);
    volk_free(term);
    volk_free(power_sum);
    volk_free(lag_sum);
}
