package api

// RespondAsync is a value of the Prefer header. With it, a Request that takes a while is answered with a Job to poll.
const RespondAsync = "respond-async"

// Job is a publication that the tracker is still working on.
type Job struct {
	ID string `json:"id"`
	// Hashed is how many of the Bytes have been hashed to make the torrent. After that, the tracker checks the data
	// against the torrent.
	Hashed int64 `json:"hashed"`
	Bytes  int64 `json:"bytes"`
}
