"""The live run.

    radar -> Receiver -> Inbox -> Daemon: pair, chain, publish -> Spool -> archive
                  `-> Spool -> raw files

Each connection and each spool has a thread. No thread ever waits for the next: what does not fit
in a queue is dropped and counted.
"""
