/* Firmware for QEMU's mps2-an386, a Cortex-M4F. It takes each sample from the host, and answers with the input, the
 * timer's ticks in the step, and the deepest that the stack has been. */

#include <stdint.h>

#include "rig.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSORS REGISTER(0xE000ED88)
#define TIMER_CONTROL REGISTER(0x40000000)
#define TIMER_VALUE REGISTER(0x40000004)
#define TIMER_RELOAD REGISTER(0x40000008)

enum { OPEN = 1, WRITE = 5, READ = 6, EXIT = 0x18, READ_BINARY = 1, WRITE_BINARY = 5, PAINT = 0x5AC3A53C };

extern uint32_t stack_bottom[], stack_top[];
static rig_state state;

/* Arm's semihosting: the emulator does the request. */
static uint32_t host(uint32_t request, uint32_t a, uint32_t b, uint32_t c)
{
    const uint32_t block[] = {a, b, c};
    register uint32_t r0 __asm__("r0") = request;
    register const void *r1 __asm__("r1") = request == EXIT ? (const void *)0x20026 : block;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static __attribute__((noinline)) void serve(void)
{
    const uint32_t in = host(OPEN, (uint32_t)"in", READ_BINARY, 2), out = host(OPEN, (uint32_t)"out", WRITE_BINARY, 3);
    rig_real signals[RIG_N_MEASURED + RIG_N_OUTPUTS];
    struct { rig_real u[RIG_N_INPUTS]; uint32_t ticks, stack; } answer;
    const uint32_t *deepest = stack_bottom;

    rig_init(&state);
    while (host(READ, in, (uint32_t)signals, sizeof signals) == 0) {
        const uint32_t start = TIMER_VALUE;
        rig_step(&state, signals, signals + RIG_N_MEASURED, 0, answer.u);
        answer.ticks = start - TIMER_VALUE;
        for (deepest = stack_bottom; *deepest == PAINT; deepest++) {}
        answer.stack = 4 * (uint32_t)(stack_top - deepest);
        host(WRITE, out, (uint32_t)&answer, sizeof answer);
    }
}

void reset(void)
{
    COPROCESSORS |= 0xFu << 20;
    TIMER_RELOAD = TIMER_VALUE = UINT32_MAX;
    TIMER_CONTROL = 1;
    for (volatile uint32_t *word = stack_bottom; word < stack_top - 16; word++) *word = PAINT;
    serve();
    host(EXIT, 0, 0, 0);
}

__attribute__((section(".vectors"), used)) static const struct { uint32_t *stack; void (*reset)(void); } vectors = {
    stack_top, reset};
