# Has Windows Task Scheduler run a campaign at every start-up, which carries it on after a reboot.
# In PowerShell as administrator:
#   .\Register-Campaign.ps1 -Campaign C:\lab\aging.yaml -Labstation C:\lab\.venv\Scripts\labstation.exe
#   Start-ScheduledTask labstation-aging
# Stop it with `labstation stop`: ending the task leaves the present runs going to their ends.
# After an emergency stop or a trip it starts nothing, until `labstation clear --station S`.
param(
    [Parameter(Mandatory)] [string] $Campaign,
    [Parameter(Mandatory)] [string] $Labstation
)
$file = Get-Item -LiteralPath $Campaign
$action = New-ScheduledTaskAction -Execute $Labstation -WorkingDirectory $file.DirectoryName `
    -Argument "campaign `"$($file.FullName)`" --out `"runs\$($file.BaseName)`" --resume"

# After a power cut, instruments and the network need time to come up.
$trigger = New-ScheduledTaskTrigger -AtStartup
$trigger.Delay = "PT2M"

# By default a task has low priority, and is killed after three days or when a UPS takes over.
$settings = New-ScheduledTaskSettingsSet -ExecutionTimeLimit ([TimeSpan]::Zero) -Priority 4 `
    -AllowStartIfOnBatteries -DontStopIfGoingOnBatteries -DontStopOnIdleEnd -MultipleInstances IgnoreNew

# It runs as you, logged in or not, so that your terminals can control it.
$you = Get-Credential -UserName "$env:USERDOMAIN\$env:USERNAME" -Message "The account that runs the campaign"
Register-ScheduledTask -TaskName "labstation-$($file.BaseName)" -Action $action -Trigger $trigger `
    -Settings $settings -User $you.UserName -Password $you.GetNetworkCredential().Password
