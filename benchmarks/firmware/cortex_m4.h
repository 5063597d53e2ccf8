/* Start-up, a clock and printing for QEMU's mps2-an386 board. The program that includes this defines measure().
 *
 * With -icount shift=0 each instruction takes one virtual nanosecond, and SysTick counts at 25 MHz.
 */
#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define INSTRUCTIONS_PER_TICK 40
#define WRITE_TEXT 0x04
#define EXIT 0x18
#define NORMAL_EXIT 0x20026

static void ask_host(int request, const void *argument)
{
    register int r0 __asm__("r0") = request;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(uint32_t value)
{
    char text[12], *digit = text + sizeof text - 2;
    digit[0] = ' ';
    digit[1] = '\0';
    do *--digit = (char)('0' + value % 10); while (value /= 10);
    ask_host(WRITE_TEXT, digit);
}

/* Give the instructions since SYSTICK_VALUE was read, to within a tick. */
static uint32_t instructions_since(uint32_t before)
{
    return ((before - SYSTICK_VALUE) & 0xFFFFFF) * INSTRUCTIONS_PER_TICK;
}

static void measure(void);

void reset(void)
{
    COPROCESSOR_ACCESS |= 0xF << 20; /* the floating-point unit */
    __asm__ volatile("dsb; isb");
    SYSTICK_RELOAD = 0xFFFFFF;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = 5; /* on, from the processor's clock */
    measure();
    ask_host(EXIT, (const void *)NORMAL_EXIT);
}

__attribute__((section(".vectors"), used)) static const uintptr_t vectors[] = {0x20100000, (uintptr_t)reset};
