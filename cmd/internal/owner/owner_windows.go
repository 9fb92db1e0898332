package owner

import "log/slog"

// Keep does nothing on Windows, where a new file inherits the rights of its folder.
func Keep(string, *slog.Logger) (finish func()) { return func() {} }
