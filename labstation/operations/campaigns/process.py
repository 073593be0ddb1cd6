"""The process of a campaign that goes on in the background."""

from pathlib import Path

from labstation.operations.campaigns.run import resume_campaign
from labstation.runtime.worker import serve

if __name__ == "__main__":
    serve(lambda job, on_start: resume_campaign(Path(job.path), job.permits, on_start))
