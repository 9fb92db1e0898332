package api

// RespondAsync is the Prefer header with which a Request asks for a Job if the publication takes a while.
const RespondAsync = "respond-async"

// Job is a publication that the tracker is still working on.
type Job struct {
	ID string `json:"id"`
	// Hashed and Bytes tell how far the making of a torrent has come. The tracker then checks the data against it.
	Hashed int64 `json:"hashed"`
	Bytes  int64 `json:"bytes"`
}
