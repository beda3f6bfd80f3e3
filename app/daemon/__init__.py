"""The live run, `dualwave run`.

One dwell takes this way from the radar's socket to a subscriber:

1. `receiver.Receiver`, on one thread a connection, reads pulses from a `LiveSource`. For TCP that
   is `IwrfClient`, in drivers/iq/iwrf/client.py.
2. `receiver.Intake.integrate` pushes them through the band's `FrontEnd`. When a dwell ends, its
   `Moments` go into the dwell queue, a `threads.BoundedQueue`.
3. `loop.Daemon`, on the main thread, takes them from that queue. `loop.LivePairing` holds each
   until the other band's dwell has come, or until `daemon.patience_s` has passed.
4. `loop.Daemon._process` runs the pair through `Chain` (processor/pipeline.py), which calls
   `process_rays` (processor/chain.py) and gives `Rays`.
5. The `Publisher` (drivers/messaging/publisher.py) sends each ray to the subscribers, encoded by
   messages.py. Then an `output.Spool` queues the rays for the archive's own thread.

    radar -> Receiver -> Intake -> queue -> LivePairing -> Chain -> Publisher -> subscriber
                 `-> Spool -> raw files                        `-> Spool -> archive

No thread ever waits for the next: what does not fit in a queue is dropped and counted.

Beside that way, `threads` handles signals and crashes, `reload` takes up new settings and
ancillary data, `health` makes the status, `metrics` serves it over HTTP, and `kernels` compiles.
"""
