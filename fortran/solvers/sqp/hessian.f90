!> A positive definite model of the Hessian of the Lagrangian, kept as its Cholesky factor: the
!> BFGS update, self-scaled (Al-Baali 1998) and damped (Powell 1978) where curvature is lacking.
!> Unlike that of thalweg_bfgs_factor, the update cannot count on a line search that finds positive
!> curvature, so it damps sooner, scales down faster and never scales up.
module thalweg_sqp_hessian
    use thalweg_cholesky_updates, only: add_outer_product
    use thalweg_kinds, only: dp, is_finite
    use thalweg_outcome, only: solver_outcome
    use thalweg_triangular, only: multiply_lower, multiply_lower_transposed
    use thalweg_vectors, only: dot
    implicit none
    private

    ! One update keeps at least this share of the curvature along its step.
    real(dp), parameter :: damped_share = 0.2_dp
    ! How far an update may scale the matrix down: far at first, when its size is a guess.
    real(dp), parameter :: first_scaling = 1.0e-3_dp, later_scaling = 0.5_dp

    type, public :: lagrangian_hessian
        real(dp), allocatable :: factor(:, :)
        !> Updates since the last reset.
        integer :: age = 0
        !> Whether the last step met negative curvature, which the model cannot show.
        logical :: concave = .false.
        real(dp), allocatable, private :: u(:), v(:)
    contains
        procedure, non_overridable :: prepare, reset, rescale, update, ill_conditioned
    end type lagrangian_hessian

contains

    pure subroutine prepare(self, n, outcome)
        class(lagrangian_hessian), intent(inout) :: self
        integer, intent(in) :: n
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        allocate (self%factor(n, n), self%u(n), self%v(n), stat=stat)
        call outcome%check_allocation(stat)
    end subroutine prepare

    !> The same curvature in every variable, when each is measured by its size.
    pure subroutine reset(self, curvature, sizes)
        class(lagrangian_hessian), intent(inout) :: self
        real(dp), intent(in) :: curvature
        real(dp), intent(in), contiguous :: sizes(:)
        integer :: j

        self%factor(:, :) = 0
        do j = 1, size(sizes)
            self%factor(j, j) = sqrt(curvature)/sizes(j)
        end do
        self%age = 0
    end subroutine reset

    pure subroutine rescale(self, multiple)
        class(lagrangian_hessian), intent(inout) :: self
        real(dp), intent(in) :: multiple
        self%factor(:, :) = sqrt(multiple)*self%factor
    end subroutine rescale

    !> Learn that a step changed the gradient of the Lagrangian by `change`, which is destroyed.
    pure subroutine update(self, step, change)
        class(lagrangian_hessian), intent(inout) :: self
        real(dp), intent(in), contiguous :: step(:)
        real(dp), intent(inout), contiguous :: change(:)
        real(dp) :: observed, modelled, blend, scaling
        integer :: n

        n = size(step)
        observed = dot(n, step, change)
        self%u(:) = step
        call multiply_lower_transposed(n, self%factor, self%u)
        modelled = dot(n, self%u, self%u)
        if (.not. (modelled > 0 .and. is_finite(modelled) .and. is_finite(observed))) return
        self%concave = observed < 0
        if (observed < modelled) then
            ! BFGS is slow to correct a curvature that is too high, so all of it is lowered.
            scaling = max(observed/modelled, &
                merge(first_scaling, later_scaling, self%age == 0 .and. observed > 0))
            call self%rescale(scaling)
            self%u(:) = sqrt(scaling)*self%u
            modelled = scaling*modelled
        end if
        self%v(:) = self%u
        call multiply_lower(n, self%factor, self%v)
        if (observed < damped_share*modelled) then
            ! Blending in a negative curvature would inflate the matrix in other directions.
            blend = (1 - damped_share)*modelled/(modelled - observed)
            if (self%concave) then
                change = damped_share*self%v
            else
                change = blend*change + (1 - blend)*self%v
            end if
            observed = damped_share*modelled
        end if
        self%u(:) = self%u*(1/sqrt(modelled))
        self%v(:) = change*(1/sqrt(observed)) - self%v*(1/sqrt(modelled))
        call add_outer_product(self%factor, self%v, self%u)
        self%age = self%age + 1
    end subroutine update

    !> Whether some pivot of the matrix has lost nearly all of its digits to cancellation.
    pure logical function ill_conditioned(self)
        class(lagrangian_hessian), intent(in) :: self
        real(dp), parameter :: least_pivot = 1.0e-7_dp
        integer :: j, k

        ill_conditioned = .true.
        do k = 1, size(self%u)
            do j = k, size(self%u)
                if (.not. abs(self%factor(j, j)) > least_pivot*abs(self%factor(j, k))) return
            end do
        end do
        ill_conditioned = .false.
    end function ill_conditioned

end module thalweg_sqp_hessian
