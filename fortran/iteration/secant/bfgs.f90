!> A positive definite Hessian L L', kept as its lower factor by the BFGS update (Dennis and
!> Schnabel 1983, section 9.2), self-scaled (Al-Baali 1998) and damped (Powell 1978).
module thalweg_bfgs
    use thalweg_cholesky, only: add_outer_product
    use thalweg_kinds, only: dp, eps, is_finite
    use thalweg_triangular, only: multiply_lower, multiply_lower_transposed
    use thalweg_vectors, only: dot
    implicit none
    private

    type, public :: bfgs_factor
        real(dp), allocatable :: l(:, :)
        !> The caller puts a step and the change of gradient here, and update() destroys them.
        real(dp), allocatable :: s(:), y(:)
        !> The Hessian of a Lagrangian cannot count on a line search that finds positive curvature,
        !> so it is damped sooner, scaled down faster and never scaled up.
        logical :: of_lagrangian = .false.
        !> Whether the overall size is still only a guess, and whether the last step met negative
        !> curvature, which the model cannot show.
        logical :: unscaled = .true., concave = .false.
        !> Updates since the last reset.
        integer :: age = 0
        real(dp), allocatable, private :: image(:)
    contains
        procedure, non_overridable :: prepare, reset, rescale, update, ill_conditioned
    end type bfgs_factor

contains

    pure subroutine prepare(self, n, stat)
        class(bfgs_factor), intent(inout) :: self
        integer, intent(in) :: n
        integer, intent(out) :: stat

        allocate (self%l(n, n), self%s(n), self%y(n), self%image(n), stat=stat)
        if (stat /= 0) return
        self%y(:) = 0
        call reset(self, 1.0_dp)
    end subroutine prepare

    !> The same curvature in every variable, when each is measured by its size.
    pure subroutine reset(self, curvature, x_scale)
        class(bfgs_factor), intent(inout) :: self
        real(dp), intent(in) :: curvature
        real(dp), intent(in), optional :: x_scale(:)
        integer :: j

        self%l(:, :) = 0
        do j = 1, size(self%s)
            self%l(j, j) = sqrt(curvature)
            if (present(x_scale)) self%l(j, j) = self%l(j, j)/x_scale(j)
        end do
        self%unscaled = .true.
        self%age = 0
    end subroutine reset

    pure subroutine rescale(self, multiple)
        class(bfgs_factor), intent(inout) :: self
        real(dp), intent(in) :: multiple
        self%l(:, :) = sqrt(multiple)*self%l
    end subroutine rescale

    pure subroutine update(self)
        class(bfgs_factor), intent(inout) :: self
        ! A damped update keeps this fraction of the curvature along its step.
        real(dp), parameter :: kept = 0.2_dp
        ! How far an update may scale the matrix down: a Lagrangian's far at first.
        real(dp), parameter :: least_scaling = 0.49_dp, first = 1.0e-3_dp, later = 0.5_dp
        real(dp) :: observed, modelled, blend, scaling
        logical :: damped
        integer :: n

        n = size(self%s)
        observed = dot(n, self%s, self%y)
        call multiply_lower_transposed(n, self%l, self%s)
        modelled = dot(n, self%s, self%s)
        if (.not. (modelled > 0 .and. is_finite(modelled) .and. is_finite(observed))) return
        self%concave = observed < 0
        ! BFGS is slow to correct a curvature that is too high, so all of it is lowered.
        scaling = observed/modelled
        if (self%of_lagrangian) then
            scaling = &
                min(1.0_dp, max(scaling, merge(first, later, self%age == 0 .and. observed > 0)))
            damped = observed < kept*(scaling*modelled)
        else
            damped = observed <= sqrt(eps)*modelled
            if (.not. self%unscaled) scaling = min(1.0_dp, max(scaling, least_scaling))
            if (damped) scaling = 1
            self%unscaled = self%unscaled .and. damped
        end if
        if (scaling /= 1) call self%rescale(scaling)
        self%s(:) = sqrt(scaling)*self%s
        modelled = scaling*modelled
        self%image(:) = self%s
        call multiply_lower(n, self%l, self%image)
        if (damped) then
            blend = (1 - kept)*modelled/(modelled - observed)
            self%y(:) = blend*self%y + (1 - blend)*self%image
            ! Blending in a negative curvature would inflate the matrix in other directions.
            if (self%of_lagrangian .and. self%concave) self%y(:) = kept*self%image
            observed = kept*modelled
        end if
        self%s(:) = self%s*(1/sqrt(modelled))
        self%y(:) = self%y*(1/sqrt(observed)) - self%image*(1/sqrt(modelled))
        call add_outer_product(self%l, self%y, self%s)
        self%age = self%age + 1
    end subroutine update

    !> Whether some pivot of the matrix has lost nearly all of its digits to cancellation.
    pure logical function ill_conditioned(self)
        class(bfgs_factor), intent(in) :: self
        real(dp), parameter :: least_pivot = 1.0e-7_dp
        integer :: j, k

        ill_conditioned = .true.
        do k = 1, size(self%s)
            do j = k, size(self%s)
                if (.not. abs(self%l(j, j)) > least_pivot*abs(self%l(j, k))) return
            end do
        end do
        ill_conditioned = .false.
    end function ill_conditioned

end module thalweg_bfgs
