!> What the entries for profiles share.
module thalweg_python_inference
    use thalweg_kinds, only: dp
    use thalweg_link, only: python_link
    use thalweg_profile, only: profile_options, profile_outcome
    use thalweg_python_problems, only: python_residuals
    implicit none
    private
    public :: take_profile_options, put_profiles

    integer, parameter, public :: the_tie = 3

    !> A fit with one more parameter, which stands for a function of the others, and one more
    !> residual, from callback 3, which holds it to that function. No loss applies to that one.
    type, extends(python_residuals), public :: tied_residuals
        logical :: is_tied = .false.
    contains
        procedure :: residuals, prepare
    end type tied_residuals

contains

    subroutine prepare(self, n, stat)
        class(tied_residuals), intent(inout) :: self
        integer, intent(in) :: n
        integer, intent(out) :: stat
        integer :: extra

        extra = merge(1, 0, self%is_tied)
        self%m = self%m - extra
        call self%python_residuals%prepare(n - extra, stat)
        self%m = self%m + extra
    end subroutine prepare

    subroutine residuals(self, x, r)
        class(tied_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)

        if (self%is_tied) then
            call self%python_residuals%residuals(x(:size(x) - 1), r(:size(r) - 1))
            call self%link%evaluate(self, the_tie, x, 1, 1, r(size(r):))
        else
            call self%python_residuals%residuals(x, r)
        end if
    end subroutine residuals

    subroutine take_profile_options(link, options)
        type(python_link), intent(in) :: link
        type(profile_options), intent(out) :: options
        real(dp), allocatable :: wanted(:)

        call link%get("level", options%level)
        call link%get("dof", options%dof)
        call link%get("samples", options%samples)
        call link%get("wanted", wanted)
        if (allocated(wanted)) options%wanted = wanted /= 0
    end subroutine take_profile_options

    !> In place of link%finish.
    subroutine put_profiles(link, outcome)
        type(python_link), intent(in) :: link
        type(profile_outcome), intent(in) :: outcome

        call link%finish(outcome)
        if (.not. allocated(outcome%ends)) return
        call link%put("limits", outcome%limits)
        call link%put("ends", outcome%ends)
        call link%put("found_lower", outcome%found_lower)
        call link%put("least", outcome%least)
        call link%put("sampled", outcome%sampled)
        call link%put("statistic", outcome%statistic)
    end subroutine put_profiles

end module thalweg_python_inference
