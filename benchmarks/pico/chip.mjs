// An emulated Pico that runs MicroPython: rp2040js, with the parts that it lacks added here.
//
//     node chip.mjs WORK_FOLDER
//
// Everything outside the chip is modelled by pico.py. For each event this writes one line of JSON,
// [name, microseconds, ...arguments], and waits for one line in answer. So the two share one clock.
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";

const folder = path.resolve(process.argv[2]);
const { RP2040, USBCDC, GPIOPinState } = createRequire(folder + "/")("rp2040js");
const read = (name) => fs.readFileSync(path.join(folder, name));
const symbols = read("symbols.txt").toString().trim().split("\n").map((line) => line.split(" "));
const addressOf = (name) => parseInt(symbols.find((symbol) => symbol[2] === name)[0], 16);

const FLASH = 0x10000000, NANOS_PER_CYCLE = 8, EXCHANGE_NANOS = 10e6;
const MISS_CYCLES = 52, I2C_BIT_CYCLES = 332, UART_BYTE_NANOS = 1e10 / 115200;
const NO_DEVICE = -19, I2C_READ = 1;

console.warn = () => {}; // rp2040js warns of each register that it lacks, such as the second core's.
let bootedNanos = 0, extraCycles = 0, chip;
/** What pico.py asks for: see `Pico.faults`. */
let faults = {};
const nowMicros = () => Math.floor((bootedNanos + chip.clock.nanos) / 1000);
const answer = Buffer.alloc(1 << 16);

function ask(name, ...rest) {
  fs.writeSync(1, JSON.stringify([name, nowMicros(), ...rest]) + "\n");
  let length = 0;
  while (answer[length - 1] !== 10) {
    const count = fs.readSync(0, answer, length, answer.length - length);
    if (!count) process.exit();
    length += count;
  }
  return JSON.parse(answer.toString("latin1", 0, length));
}

/** The flash is read through a cache of 16 kB, in two ways of 8-byte lines. Each set's newer line comes first. */
class CachedChip extends RP2040 {
  lines = new Int32Array(2048);

  fetch(address) {
    if (address >>> 24 !== FLASH >>> 24 || !this.lines) return;
    const line = address >>> 3, set = (line & 1023) << 1, lines = this.lines;
    if (lines[set] === line) return;
    if (lines[set + 1] !== line) extraCycles += MISS_CYCLES;
    lines[set + 1] = lines[set];
    lines[set] = line;
  }
  readUint8(address) { this.fetch(address); return super.readUint8(address); }
  readUint16(address) { this.fetch(address); return super.readUint16(address); }
  readUint32(address) { this.fetch(address); return super.readUint32(address); }
}

/** Functions of MicroPython's to act on. A hook that returns a number stands in for its function. */
const hooks = new Map(), hooked = new Uint8Array(1 << 16);
function hook(address, action) {
  hooks.set(address, action);
  hooked[address & 0xffff] = 1;
}
const ram = (address, length) => chip.sram.subarray(address - 0x20000000, address - 0x20000000 + length);
hook(addressOf("flash_range_erase"), ([at, length]) => (chip.flash.fill(0xff, at, at + length), 0));
hook(addressOf("flash_range_program"), ([at, data, length]) => (chip.flash.set(ram(data, length), at), 0));
hook(addressOf("flash_get_unique_id"), ([id]) => (ram(id, 8).fill(1), 0));
hook(addressOf("mp_machine_soft_i2c_transfer"), ([, address]) => (ask("probe", address) ? 0 : NO_DEVICE));

// A pass of the hub's loop lasts from the end of one sleep to the start of the next.
let passes = [], wokeMicros = null, asleep = false;
hook(addressOf("time_sleep_us"), () => {
  if (wokeMicros !== null) passes.push(nowMicros() - wokeMicros);
  asleep = true;
  hook(chip.core.LR & ~1, () => {
    if (asleep) wokeMicros = nowMicros();
    asleep = false;
  });
});
// A sleep ends by reading the timer over and over. Making each read last 4 microseconds saves emulating most of them.
hook(addressOf("time_us_64"), () => void (extraCycles += asleep ? 500 : 0));

// The modelled chips answer a whole transfer at once. The SDK's driver then moves its bytes, at the bus's speed.
let transfer = null;
hook(addressOf("machine_i2c_transfer_single"), ([, address, length, data]) => {
  const flags = chip.readUint32(chip.core.SP);
  if (!length || faults.stuck_bus) return;
  transfer = flags & I2C_READ ? ask("read", address, length) : ask("write", address, [...ram(data, length)]);
});

function wireI2c(bus) {
  const after = (bits, action) => {
    extraCycles += bits * I2C_BIT_CYCLES;
    action();
  };
  let held = false;
  bus.onStart = () => (faults.stuck_bus ? (held = true) : after(1, () => bus.completeStart()));
  bus.onConnect = () => {
    after(9, () => bus.completeConnect(transfer !== null));
    if (transfer === null) bus.setInterrupts(1 << 4); // The SDK waits for TX_EMPTY even if no chip answers.
  };
  bus.onWriteByte = () => after(9, () => bus.completeWrite(true));
  bus.onReadByte = () => after(9, () => bus.completeRead(transfer.shift()));
  bus.onStop = () => after(1, () => bus.completeStop());
  return () => {
    if (!held || faults.stuck_bus) return;
    held = false;
    bus.txFIFO.reset();
    bus.completeStop();
  };
}

/** The UART sends from a queue of 32 bytes, and interrupts when 4 are left. Nothing listens to it. */
function wireUart(uart) {
  const FULL = 1 << 5, EMPTY = 1 << 7, BUSY = 1 << 3, TX_INTERRUPT = 1 << 5;
  let queued = 0;
  uart.checkInterrupts = () => chip.setInterrupt(uart.irq, !!(uart.interruptStatus & uart.interruptMask));
  Object.defineProperty(uart, "flags", { get: () => 0x10 | (queued ? BUSY : EMPTY) | (queued >= 32 ? FULL : 0) });
  const sent = chip.clock.createAlarm(() => {
    if (--queued) sent.schedule(UART_BYTE_NANOS);
    if (queued === 4) uart.interruptStatus |= TX_INTERRUPT;
    uart.checkInterrupts();
  });
  uart.onByte = () => {
    if (!queued++) sent.schedule(UART_BYTE_NANOS);
    if (queued > 4) uart.interruptStatus &= ~TX_INTERRUPT;
    uart.checkInterrupts();
  };
}

/** A read waits until the host has bytes, and a write until the host reads. */
let toHub = [], fromHub = [];
function wireUsb(usb) {
  const serial = new USBCDC(usb), finish = usb.indicateBufferReady.bind(usb);
  let reading = 0, writing = false;
  serial.onSerialData = (bytes) => fromHub.push(...bytes);
  usb.onEndpointRead = (endpoint, size) => void (endpoint === serial.outEndpoint && (reading = size));
  usb.indicateBufferReady = (endpoint, out) => {
    if (!out && endpoint === serial.inEndpoint && faults.host_not_reading) writing = true;
    else finish(endpoint, out);
  };
  return () => {
    if (reading && toHub.length) {
      usb.endpointReadDone(serial.outEndpoint, Uint8Array.from(toHub.splice(0, reading)));
      reading = 0;
    }
    if (writing && !faults.host_not_reading) {
      writing = false;
      finish(serial.inEndpoint, false);
    }
  };
}

/** Runs a new chip with this flash until its watchdog resets it. */
function boot(flash) {
  chip = new CachedChip();
  chip.logger = { debug() {}, info() {}, warn() {}, error() {} };
  chip.loadBootrom(new Uint32Array(Uint8Array.from(read("bootrom.bin")).buffer));
  chip.flash.set(flash);
  const { core, clock } = chip, pollers = [wireI2c(chip.i2c[0]), wireUsb(chip.usbCtrl)];
  wireUart(chip.uart[0]);
  chip.adc.onADCRead = (channel) => {
    chip.adc.channelValues[channel] = ask("adc");
    chip.adc.currentChannel = channel;
    chip.adc.sampleAlarm.schedule(2000);
  };
  chip.gpio.forEach((pin, number) => pin.addListener((state) => ask("pin", number, state === GPIOPinState.High)));
  const watchdog = chip.peripherals[0x40058], reset = Symbol();
  watchdog.onWatchdogTrigger = () => { throw reset; };
  [wokeMicros, asleep, toHub] = [null, false, []];
  core.PC = FLASH;
  try {
    for (;;) {
      run(core, clock, clock.nanos + EXCHANGE_NANOS);
      const reply = ask("exchange", fromHub.splice(0), passes.splice(0));
      toHub.push(...reply.usb);
      faults = reply.faults;
      for (const poll of pollers) poll();
    }
  } catch (thrown) {
    if (thrown !== reset) throw thrown;
  }
  faults = ask("reset");
  bootedNanos += clock.nanos;
}

function run(core, clock, untilNanos) {
  const nanosPerCycle = NANOS_PER_CYCLE * (faults.slowdown ?? 1), { registers } = core, { hang } = faults;
  while (clock.nanos < untilNanos) {
    if (core.waiting || hang) {
      clock.tick(Math.min(clock.nanosToNextAlarm || (clock.nextAlarm ? 0 : Infinity), untilNanos - clock.nanos));
      continue;
    }
    const at = registers[15] & ~1, result = hooked[at & 0xffff] ? hooks.get(at)?.(registers) : undefined;
    if (result !== undefined) {
      registers[0] = result;
      core.PC = core.LR & ~1;
    }
    const cycles = core.executeInstruction() + extraCycles;
    extraCycles = 0;
    clock.tick(cycles * nanosPerCycle);
  }
}

for (let flash = read("firmware.bin"); ; flash = chip.flash) boot(flash);
