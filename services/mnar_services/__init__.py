"""What the API and the workers share: settings, storage, reading uploads, and the life of a job."""
