/* Count the instructions of one call exactly, though the clock ticks once in 40. */
#include "cortex_m4.h"
#include "observer.h"

#define REPEATS 200 /* two readings that are each a tick off then move the mean by less than half an instruction */

typedef observer_status job(observer_filter *f, int period);

static observer_status do_nothing(observer_filter *f, int period)
{
    (void)f;
    (void)period;
    return OBSERVER_OK;
}

/* Each repeat works on a fresh copy of the filter, so all take the same path. */
__attribute__((noipa)) static uint32_t repeat(job *work, const observer_filter *f, int period)
{
    const uint32_t before = SYSTICK_VALUE;
    for (int k = 0; k < REPEATS; k++) {
        observer_filter copy = *f;
        work(&copy, period);
    }
    return instructions_since(before);
}

static uint32_t count(job *work, const observer_filter *f, int period)
{
    const uint32_t spent = repeat(work, f, period) - repeat(do_nothing, f, period);
    return (spent + REPEATS / 2) / REPEATS;
}
