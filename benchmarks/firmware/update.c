/* For each period of log.h, print the instructions of the update, its status, and the instructions of reading the
 * states with their deviations. The counts include passing the arguments.
 */
#include "counting.h"
#include "log.h"

static observer_status update(observer_filter *f, int period)
{
    return observer_update(f, duties[period], samples[period]);
}

static observer_status read_states(observer_filter *f, int period)
{
    float values[OBSERVER_STATES], deviations[OBSERVER_STATES];
    (void)period;
    return observer_states(f, values, deviations);
}

static void measure(void)
{
    observer_filter filter;
    observer_start(&filter, 0);
    for (int period = 0; period < PERIODS; period++) {
        print(count(update, &filter, period));
        print(update(&filter, period));
        print(count(read_states, &filter, period));
    }
}
