// Package dish receives a beam. It checks each frame, and turns the frames of one torrent into symbols for the
// assembler and promises for the download.
//
// A symbol goes from the socket to the disk in these steps. Read them in this order:
//
//  1. Tuner.read (tuner.go) reads a batch of datagrams from the socket.
//  2. gate.admit (gate.go) parses each one, and refuses those that are foreign, damaged, replayed or forged.
//  3. feed.sortLocked (feed.go) finds the tap of the frame's torrent.
//  4. inbox.put (inbox.go) queues the frame for that tap.
//  5. Tap.run (tap.go) takes it from the inbox, and unseals it if the torrent is private.
//  6. Dish.handleFrame (dish.go) parses the symbol, and gives it to [assembly.Assembler.Hear], which decodes it
//     and writes the result to the store.
//
// Steps 1 to 4 run on one goroutine for each beam, and never wait for a disk. Steps 5 and 6 run on one goroutine for
// each torrent. None of them copies a frame: it stays in the buffer that the socket filled.
//
// A [Mast] sets all this up, and lets downloads share a beam's socket. A program that wants every frame of a beam, as
// package oneway does, runs a [Tuner] alone, and gets the frames after step 2.
package dish
