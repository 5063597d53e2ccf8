/* Stands between replay and the update, and writes down the arguments of each call. */
#include <stdio.h>

#undef observer_update
#include "observer.c"

observer_status noted_update(observer_filter *f, const observer_real *duties, const observer_real *samples)
{
    static FILE *commands, *readings;
    if (!commands) {
        commands = fopen("duties.txt", "w");
        readings = fopen("samples.txt", "w");
    }
    for (int k = 0; k <= OBSERVER_DUTIES; k++) {
        fprintf(commands, "%.9g ", k < OBSERVER_DUTIES ? (double)duties[k] : 0.0);
    }
    for (int k = 0; k < OBSERVER_SAMPLES; k++) {
        fprintf(readings, "%.9g ", (double)samples[k]);
    }
    fputc('\n', commands);
    fputc('\n', readings);
    return observer_update(f, duties, samples);
}
